package object_test

import (
	"errors"
	"path"
	"testing"
	"time"

	"loris/file"
	"loris/file/filetest"
	"loris/internal/lib/s3"
	"loris/internal/testrig/s3test"
	"loris/physical"
	"loris/physical/object"
)

func conform(t *testing.T, open func(*testing.T) *rig) {
	filetest.Run(t, func(t *testing.T) filetest.Subject {
		r := open(t)
		t.Cleanup(r.check)
		return filetest.Subject{Store: r.Module, Volume: 1, Reopen: func() file.Store {
			r.check()
			r.tidy()
			r.reopen()
			return r.Module
		}}
	})
}

func TestConformanceOnAServer(t *testing.T) {
	server := s3test.Start(t)
	conform(t, func(t *testing.T) *rig {
		return newRig(t, object.DefaultSize, func() object.Store { return s3.New(server.Config(path.Base(t.Name()))) })
	})
}

func TestConformanceInSmallPacks(t *testing.T) {
	conform(t, func(t *testing.T) *rig { return simulated(t, 128<<20, 1) })
}

func TestFaultyServerLosesNothing(t *testing.T) {
	server := s3test.Start(t)
	config := server.Config("p")
	config.Timeout = 4 * time.Second
	r := newRig(t, 256<<20, func() object.Store { return s3.New(config) })
	server.SetFaults(s3test.Faults{Errors: .06, Throttling: .06, CutRequests: .05, CutReplies: .08, Hangs: .01, Flips: .01})
	const files = 24
	size := func(n int) file.Block { return file.Block(1 + n*n*n%1100) }
	for n := range files {
		r.put(n, size(n))
		if n%3 == 2 {
			r.remove(n - 1)
			r.must(r.checkpoint(0))
		}
	}
	r.tidy()
	server.Restart()
	for n := range files {
		if n%3 != 1 {
			r.must(r.get(n, size(n)))
		}
	}
	server.SetFaults(s3test.Faults{})
	r.reopen()
	if server.Struck() < 20 {
		t.Errorf("only %d requests met a fault", server.Struck())
	}
	r.check()
}

func TestRequestsAreFew(t *testing.T) {
	r := simulated(t, object.DefaultSize, 1)
	count := func(what string, most int, work func()) {
		t.Helper()
		before := r.bucket.Requests()
		work()
		if r.bucket.Requests()-before > most {
			t.Errorf("%s took %d requests, and may take %d", what, r.bucket.Requests()-before, most)
		}
	}
	const files = 10000
	count("writing small files", 20, func() {
		for n := range files {
			r.put(n, 1)
		}
		r.must(r.checkpoint(0))
	})
	r.put(files, 64*mib)
	r.reopen()
	count("an idle module", 0, func() {
		r.openModule(nil)
		_, _ = r.Tidy(true)
		_, _ = r.Commit()
		r.Release()
	})
	r.restart()
	count("reading small files", 40, func() {
		for n := range files {
			r.must(r.get(n, 1))
		}
	})
	count("reading a large file", 30, func() { r.must(r.get(files, 64*mib)) })
	count("a small commit", 3, func() {
		r.put(files+1, 1)
		_, err := r.Commit()
		r.must(err)
	})
}

func TestGarbageIsCollected(t *testing.T) {
	r := simulated(t, object.DefaultSize, 1)
	const files = 400
	for n := range files {
		r.put(n, 16)
		if n > files-100 {
			r.must(r.checkpoint(0))
		}
	}
	for n := range files {
		if n%4 != 0 {
			r.remove(n)
		}
	}
	r.must(r.checkpoint(0))
	r.tidy()
	r.reopen()
	live := (files / 4 * file.Block(16)).Bytes()
	if names, size := r.stored(""); size > live*5/4 || len(names) > 70 {
		t.Errorf("%d bytes take %d, in %d objects", live, size, len(names))
	}
	for n := 0; n < files; n += 4 {
		r.must(r.get(n, 16))
		r.remove(n)
	}
	r.reopen()
	if names, _ := r.stored(".data"); len(names) > 0 {
		t.Errorf("without files, it keeps %v", names)
	}
	r.check()
}

func TestOnlyOrphansAreSwept(t *testing.T) {
	r := simulated(t, 64<<20, 1)
	r.put(0, mib)
	r.must(r.checkpoint(0))
	r.put(1, 20*mib)
	_, err := r.Commit() // which no record names
	r.must(err)
	r.bucket.Replace("packs/notes.data", []byte("not ours"))
	r.restart()
	r.put(2, mib)
	r.must(r.checkpoint(0))
	r.tidy()
	r.reopen()
	if names, _ := r.stored(".data"); len(names) != 3 || r.bucket.Objects()["packs/notes.data"] == nil {
		t.Errorf("it keeps %v", names)
	}
	r.must(errors.Join(r.get(0, mib), r.get(2, mib)))
}

func TestSizeCapsWhatIsStored(t *testing.T) {
	const size, each = physical.MinSize, 32
	r := simulated(t, size, 1)
	room := func() bool { u := r.Usage(); return min(u.Free(), u.Room) > each }
	commit := func() {
		for more := true; more; {
			var err error
			more, err = r.Tidy(false)
			r.must(err)
		}
		r.reopen()
		if _, stored := r.stored(""); stored > size {
			t.Fatalf("it stores %d bytes", stored)
		}
	}
	n := 0
	for ; room(); n++ {
		r.put(n, each)
	}
	full := n
	if err := r.Apply([]file.Change{file.WriteBlocks(fileID(0), 0, file.Split(content(0, 16*mib)))}); !errors.Is(err, file.ErrNoSpace) {
		t.Fatalf("a write beyond the size gave %v", err)
	}
	commit()
	for i := 0; i < full; i += 4 { // which empties no pack
		r.remove(i)
	}
	for range 10 {
		for commit(); room(); n++ {
			r.put(n, each)
		}
	}
	if n-full < full/4*9/10 {
		t.Errorf("%d files were deleted, and only %d fit in their place", full/4, n-full)
	}
	r.check()
}

func TestContradictsNeedsNoData(t *testing.T) {
	r := simulated(t, 64<<20, 1)
	r.put(0, 200)
	r.reopen()
	names, _ := r.stored(".data")
	for _, name := range names {
		r.bucket.Replace(name, nil)
	}
	verifier, blocks := r.Module.(physical.Verifier), file.Split(content(0, 200))
	for at := range file.Block(199) {
		if verifier.Contradicts(fileID(0), at, blocks[at]) || !verifier.Contradicts(fileID(0), at, blocks[at+1]) {
			t.Fatalf("block %d is misjudged", at)
		}
	}
	if verifier.Contradicts(fileID(0), 200, blocks[0]) || verifier.Contradicts(fileID(1), 0, blocks[0]) {
		t.Error("a hole or a missing file has a checksum")
	}
}
