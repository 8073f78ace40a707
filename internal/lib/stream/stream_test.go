package stream

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"syscall"
	"testing"
	"time"

	"loris/file"
	"loris/internal/lib/wire"
)

func sampleHeader() Header {
	policy, _ := file.Policy{}.With(file.SettingRAID, "mirror")
	return Header{
		Snapshot: Snapshot{Identity{1}, "tuesday", time.Unix(1e9, 5), BySchedule, policy},
		Base:     Snapshot{Identity: Identity{2}, Name: "monday", Taken: time.Unix(0, 0)},
		Resume:   Position{Files, 20, 1, 7}, Bytes: 12345,
	}
}

func sampleRecords() []Record {
	return []Record{
		Unlink{20, Root, 3, "old"},
		File{Number: Root, Mode: syscall.S_IFDIR | 0o755, LastCookie: 6},
		File{Number: 20, Mode: syscall.S_IFREG | 0o4644, UID: 1, GID: 2, Mtime: Time{-5, 999999999}, Size: 9 * file.BlockSize},
		Xattr{"user.a", []byte{0}},
		Xattr{"user.b", []byte("b")},
		Link{20, Root, 4, "new\n\xff"},
		Data{1, []byte("data")},
		Hole{file.Span{Start: 2, End: 4}},
		Clone{file.Span{Start: 4, End: 9}, true, 21, 100},
		File{Number: 22, New: true, Mode: syscall.S_IFLNK | 0o777, Target: "../x"},
		Link{22, Root, 5, "link"},
		File{Number: 23, New: true, Mode: syscall.S_IFBLK, Device: 0x801},
		Link{23, Root, 6, "disk"},
	}
}

func encoded(t testing.TB, h Header, records ...Record) []byte {
	t.Helper()
	var out bytes.Buffer
	w := NewWriter(&out)
	err := w.Begin(h)
	for _, record := range records {
		err = errors.Join(err, w.Write(record))
	}
	if err := errors.Join(err, w.End()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func decoded(input []byte) (h Header, records []Record, err error) {
	r, cursor := NewReader(bytes.NewReader(input)), Cursor{}
	h, err = r.Begin()
	for err == nil {
		var record Record
		record, err = r.Next()
		if data, ok := record.(Data); ok {
			record = Data{data.First, bytes.Clone(data.Bytes)}
		}
		if err == nil {
			records, err = append(records, record), cursor.Advance(record)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return h, records, err
}

func TestRoundTrip(t *testing.T) {
	h, records, err := decoded(encoded(t, sampleHeader(), sampleRecords()...))
	if err != nil || h != sampleHeader() || !reflect.DeepEqual(records, sampleRecords()) {
		t.Errorf("got %+v, %+v, %v", h, records, err)
	}
}

func TestEveryCutAndEveryFlippedBitIsNamed(t *testing.T) {
	whole := encoded(t, sampleHeader(), sampleRecords()...)
	for i := range whole {
		cut, damaged := ErrCutShort, ErrDamaged
		if i == 0 {
			cut = ErrEmpty
		}
		if i < len(magic) {
			damaged = ErrNotStream
		}
		if _, _, err := decoded(whole[:i]); !errors.Is(err, cut) {
			t.Fatalf("a cut at byte %d gives %v", i, err)
		}
		flipped := bytes.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		if _, _, err := decoded(flipped); !errors.Is(err, damaged) {
			t.Fatalf("a flip in byte %d gives %v", i, err)
		}
	}
}

func TestAMissingFrameIsDamage(t *testing.T) {
	const endLen = guardedLen + sumLen
	records := sampleRecords()
	from, to := len(encoded(t, sampleHeader(), records[:6]...))-endLen, len(encoded(t, sampleHeader(), records[:7]...))-endLen
	if _, _, err := decoded(slices.Delete(encoded(t, sampleHeader(), records...), from, to)); !errors.Is(err, ErrDamaged) {
		t.Error(err)
	}
}

// rawRecord is a frame with any contents.
type rawRecord struct {
	kind kind
	body []byte
}

func (r rawRecord) encode(w *wire.Writer) kind {
	w.Raw(r.body)
	return r.kind
}

func TestNewerStreams(t *testing.T) {
	for _, input := range [][]byte{appendGuarded([]byte(magic), version+1), encoded(t, sampleHeader(), rawRecord{kind: kindEnd + 1})} {
		if _, _, err := decoded(input); !errors.Is(err, ErrNewer) {
			t.Error(err)
		}
	}
}

func TestSenselessRecords(t *testing.T) {
	small := File{Number: 20, Mode: syscall.S_IFREG, Size: file.BlockSize + 1}
	for name, records := range map[string][]Record{
		"a name with a slash":    {Link{20, Root, 3, "../x"}},
		"the name ..":            {Link{20, Root, 3, ".."}},
		"a name for the root":    {Link{Root, 20, 3, "x"}},
		"a hidden file":          {File{Number: 8, Mode: syscall.S_IFREG}},
		"the last file number":   {File{Number: file.MaxNumber, Mode: syscall.S_IFREG}},
		"a root that is a file":  {File{Number: Root, Mode: syscall.S_IFREG}},
		"data without a file":    {Data{0, []byte{1}}},
		"an xattr without one":   {Xattr{Name: "user.a"}},
		"data beyond the end":    {small, Data{1, []byte{1, 2}}},
		"a hole beyond the end":  {small, Hole{file.Span{End: 3}}},
		"data twice":             {small, Data{0, []byte{1}}, Data{0, []byte{1}}},
		"a file twice":           {small, small},
		"an xattr twice":         {small, Xattr{Name: "user.a"}, Xattr{Name: "user.a"}},
		"a link after data":      {small, Data{0, []byte{1}}, Link{20, Root, 3, "x"}},
		"an unlink after a file": {small, Unlink{21, Root, 3, "x"}},
		"a second header":        {rawRecord{kind: kindHeader}},
		"a huge frame":           {rawRecord{kindData, make([]byte, maxBody+1)}},
	} {
		if _, _, err := decoded(encoded(t, sampleHeader(), records...)); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(encoded(f, sampleHeader(), sampleRecords()...))
	f.Fuzz(func(t *testing.T, input []byte) {
		h, records, err := decoded(input)
		if err != nil {
			return
		}
		if again, same, err := decoded(encoded(t, h, records...)); err != nil || again != h || !reflect.DeepEqual(same, records) {
			t.Errorf("%+v comes back as %+v, %v", records, same, err)
		}
	})
}

// FuzzFields goes past the checksums, which stop nearly all that FuzzReader tries.
func FuzzFields(f *testing.F) {
	var body wire.Writer
	sampleHeader().encode(&body)
	f.Add(uint8(kindHeader), []byte(body))
	for _, record := range sampleRecords() {
		body = nil
		k := record.encode(&body)
		f.Add(uint8(k), []byte(body))
	}
	f.Fuzz(func(t *testing.T, k uint8, body []byte) {
		h, r := sampleHeader(), wire.Read(body)
		var records []Record
		if kind(k) == kindHeader {
			h = decodeHeader(&r)
		} else if record := decodeRecord(kind(k), &r); record != nil {
			records = append(records, record)
		}
		if r.Done("") != nil {
			return
		}
		again, same, _ := decoded(encoded(t, h, records...))
		if again != h || !reflect.DeepEqual(same, records) {
			t.Errorf("%+v, %+v come back as %+v, %+v", h, records, again, same)
		}
	})
}

func FuzzPosition(f *testing.F) {
	f.Add(sampleHeader().Resume.String())
	f.Fuzz(func(t *testing.T, text string) {
		p, _ := ParsePosition(text)
		var w wire.Writer
		p.Encode(&w)
		if r := wire.Read(w); DecodePosition(&r) != p {
			t.Errorf("%q gives %v, which cannot be encoded", text, p)
		}
	})
}
