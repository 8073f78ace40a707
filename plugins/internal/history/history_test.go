package history

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/usage"
	"loris/plugins/typing"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func id(n int) file.ID { return file.ID{Volume: 1, Number: file.Number(n)} }

// sample has been used n times.
func sample(n int) Record {
	at, use := time.Unix(1e9, 5), usage.Traffic{Read: usage.Flow{Bytes: 4096, Seeks: float64(n)}}
	return Record{
		Types: typing.Table{{Type: file.SmallWrite, Weak: true}, {Type: file.SmallRead}}, Seen: at, Use: use, Hold: Hold{at, "auto", use, 2},
		Moves: []Move{{file.Span{End: 7}, []logical.DeviceName{"a"}, []logical.DeviceName{"b", "c"}, 9, "a reason", at}},
	}
}

func put(s *Store, from, to int) {
	var ids []file.ID
	for n := from; n < to; n++ {
		ids = append(ids, id(n))
	}
	s.Update(ids, func(i int, r *Record) { *r = sample(from + i) })
}

func has(s *Store, n int) bool { return reflect.DeepEqual(s.Get(id(n))[0], sample(n)) }

func open(t *testing.T, dir string) (*Store, *bytes.Buffer) {
	log := &bytes.Buffer{}
	s := Open(dir, "pool", slog.New(slog.NewTextHandler(log, nil)))
	t.Cleanup(s.Close)
	return s, log
}

func saved(t *testing.T) string {
	dir := t.TempDir()
	s, _ := open(t, dir)
	put(s, 0, 200)
	s.Close()
	return dir
}

func count(s *Store) (n int) {
	for page := s.Page(file.ID{}, 5000); len(page) > 0; page = s.Page(page[len(page)-1].File.Next(), 5000) {
		n += len(page)
	}
	return n
}

func TestPagesJoinMemoryAndDisk(t *testing.T) {
	s, log := open(t, saved(t))
	s.Forget(id(1), id(2))
	put(s, 3, 4)
	put(s, 300, 301)
	s.SetMark(ScanMark, id(7))
	for range 2 {
		first, last := s.Page(file.ID{}, 3), s.Page(id(199), 3)
		if len(first) != 3 || first[1].File != id(3) || first[2].File != id(4) || len(last) != 2 || !has(s, 300) || has(s, 1) {
			t.Errorf("got %v and %v", first, last)
		}
		if s.Mark(ScanMark) != id(7) || s.Mark(SurveyMark) != (file.ID{}) || log.Len() > 0 {
			t.Errorf("got the mark %v and the log %q", s.Mark(ScanMark), log)
		}
		s.Close()
		s, log = open(t, s.dir)
	}
}

func TestTheFolderStaysSmall(t *testing.T) {
	dir := t.TempDir()
	s, log := open(t, dir)
	s.limit = 100 << 10
	const saves, each = 3 * maxLoose, 300
	for i := range saves {
		put(s, i*each, (i+1)*each)
		s.Save()
	}
	names, err := os.ReadDir(filepath.Join(dir, "badger"))
	must(t, err)
	if n := count(s); len(names) > maxLoose+8 || n > saves*each/3 || !has(s, saves*each-1) || log.Len() > 0 {
		t.Errorf("%d files hold %d records; the log is %q", len(names), n, log)
	}
}

func TestMemoryHasABound(t *testing.T) {
	s, _ := open(t, "")
	for from := 0; from < maxChanged+saveAt; from += 4096 {
		put(s, from, from+4096)
	}
	if len(s.changed) >= maxChanged || has(s, 5) || !has(s, maxChanged-1) {
		t.Errorf("it holds %d records", len(s.changed))
	}
}

func TestDamageStartsAfresh(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for name, damage := range map[string]func(path string, b []byte) error{
		"Removed": func(path string, _ []byte) error { return os.Remove(path) },
		"Emptied": func(path string, _ []byte) error { return os.Truncate(path, 0) },
		"Flipped": func(path string, b []byte) error {
			b[len(b)-1-rng.IntN(min(len(b), 16))] ^= 0x80
			return os.WriteFile(path, b, 0o600)
		},
	} {
		for _, pattern := range []string{"seal", "badger/MANIFEST", "badger/KEYREGISTRY", "badger/*.sst", "badger/*.vlog"} {
			dir := saved(t)
			paths, err := filepath.Glob(filepath.Join(dir, pattern))
			must(t, err)
			b, err := os.ReadFile(paths[0])
			must(t, err)
			must(t, damage(paths[0], b))
			s, log := open(t, dir)
			put(s, 500, 501)
			s.Save()
			if count(s) != 1 || !has(s, 500) || strings.Count(log.String(), "afresh") != 1 {
				t.Errorf("%s %s: there are %d records, and the log is %q", name, pattern, count(s), log)
			}
		}
	}
}

func TestDamageUnderAnOpenReader(t *testing.T) {
	dir := saved(t)
	s, log := open(t, dir)
	if !has(s, 1) {
		t.Fatal("the record is lost")
	}
	tables, err := filepath.Glob(filepath.Join(dir, "badger", "*.sst"))
	must(t, err)
	must(t, os.Truncate(tables[0], 0))
	if has(s, 150) || !strings.Contains(log.String(), "afresh") {
		t.Errorf("the log is %q", log)
	}
}

func TestAFolderThatGoesIsMadeAgain(t *testing.T) {
	dir := saved(t)
	s, log := open(t, dir)
	put(s, 0, 1)
	must(t, os.RemoveAll(dir))
	s.Close()
	s, _ = open(t, dir)
	if count(s) != 1 || !strings.Contains(log.String(), "afresh") {
		t.Errorf("there are %d records, and the log is %q", count(s), log)
	}
}

func TestAnotherPoolsHistoryIsDropped(t *testing.T) {
	s := Open(saved(t), "another", slog.New(slog.DiscardHandler))
	defer s.Close()
	if count(s) != 0 {
		t.Errorf("there are %d records", count(s))
	}
}

func TestAnUnusableFolderMeansMemory(t *testing.T) {
	dir := saved(t)
	holder, _ := open(t, dir)
	for _, path := range []string{dir, filepath.Join(dir, "seal", "below a file")} {
		s, log := open(t, path)
		put(s, 500, 501)
		s.Save()
		if count(s) != 1 || !strings.Contains(log.String(), "in memory") {
			t.Errorf("%s: there are %d records, and the log is %q", path, count(s), log)
		}
	}
	if count(holder) != 200 {
		t.Errorf("the holder of the lock has %d records", count(holder))
	}
}

func TestAFullDiskIsNotWrittenTo(t *testing.T) {
	s, log := open(t, saved(t))
	s.room = func(dir string, _ int64) error { return checkRoom(dir, 1<<60) }
	before, err := s.disk.seal.describe()
	must(t, err)
	for n := 500; n < 503; n++ {
		put(s, n, n+1)
		s.Save()
	}
	if after, _ := s.disk.seal.describe(); after != before || count(s) != 203 || strings.Count(log.String(), "no space") != 1 {
		t.Errorf("there are %d records, and the log is %q", count(s), log)
	}
	s.room = checkRoom
	s.Close()
	s, _ = open(t, s.dir)
	if count(s) != 203 {
		t.Errorf("%d records were saved once there was room", count(s))
	}
}

func TestTheLogOfMovesHasABound(t *testing.T) {
	var r Record
	for n := range int64(10) {
		r.Log(Move{Bytes: n})
	}
	if len(r.Moves) != maxMoves || r.Moves[maxMoves-1].Bytes != 9 {
		t.Errorf("got %v", r.Moves)
	}
}

func FuzzRecord(f *testing.F) {
	for _, r := range []Record{{}, sample(3)} {
		f.Add(r.encode())
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		r, err := decode(b)
		if err != nil {
			return
		}
		if again, err := decode(r.encode()); err != nil || !reflect.DeepEqual(again, r) {
			t.Errorf("%+v came back as %+v, %v", r, again, err)
		}
	})
}
