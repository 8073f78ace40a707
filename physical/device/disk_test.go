package device

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/physical"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q does not say %q", err, word)
		}
	}
}

func newImage(t *testing.T, size int64) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "image")
	must(t, Create(path, size))
	return path
}

func open(t *testing.T, path string, readOnly bool) *disk {
	t.Helper()
	dev, err := Open(path, readOnly)
	must(t, err)
	t.Cleanup(func() { must(t, dev.Close()) })
	return dev.(*disk)
}

func openError(path string) error {
	dev, err := Open(path, false)
	if err == nil {
		return dev.Close()
	}
	return err
}

// scattered returns n blocks of noise, in runs that are aligned or not.
func scattered(rng *rand.ChaCha8, n int) [][]byte {
	var blocks [][]byte
	for len(blocks) < n {
		run, skew := min(n-len(blocks), 1+int(rng.Uint64()%3)), int(rng.Uint64()%2*(rng.Uint64()%600))
		buf := alignedBuffer((run + 1) * file.BlockSize)[skew:][:run*file.BlockSize]
		_, _ = rng.Read(buf)
		blocks = append(blocks, file.Split(buf)...)
	}
	return blocks
}

// roundTrip needs a device of 16 MiB. It closes it, to read it through image.
func roundTrip(t *testing.T, dev physical.Device, image string) {
	t.Helper()
	rng := rand.NewChaCha8([32]byte{})
	want := make([]byte, dev.Size().Bytes())
	for _, n := range []int{3 * maxVectors, maxVectors + 1, maxVectors, 7, 1, 0} {
		at, out, in := dev.Size()-file.Block(n), scattered(rng, n), scattered(rng, n)
		copy(want[at.Bytes():], bytes.Join(out, nil))
		must(t, dev.Write(at, out))
		must(t, dev.Read(at, in))
		if !bytes.Equal(bytes.Join(in, nil), want[at.Bytes():]) {
			t.Fatalf("%d blocks came back changed", n)
		}
	}
	must(t, dev.Flush())
	must(t, dev.Close())
	got, err := os.ReadFile(image)
	must(t, err)
	if !bytes.Equal(got[:len(want)], want) {
		t.Fatal("the image holds other bytes")
	}
}

func TestImage(t *testing.T) {
	path := newImage(t, 16<<20+512)
	d := open(t, path, false)
	if flags, err := unix.FcntlInt(uintptr(d.fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC == 0 {
		t.Errorf("the descriptor would outlast an exec: %v", err)
	}
	roundTrip(t, d, path)
}

// stuttering makes a call do a little at a time, and often nothing.
func stuttering(call vectorCall) vectorCall {
	turn := 0
	return func(fd int, vectors [][]byte, offset int64) (int, error) {
		turn++
		switch turn % 3 {
		case 0:
			return -1, unix.EINTR
		case 1:
			return call(fd, [][]byte{vectors[0][:min(len(vectors[0]), file.BlockSize)]}, offset)
		}
		return call(fd, vectors[:min(len(vectors), 5)], offset)
	}
}

func TestShortAndInterruptedTransfers(t *testing.T) {
	path := newImage(t, 16<<20)
	d := open(t, path, false)
	d.calls.read, d.calls.write = stuttering(d.calls.read), stuttering(d.calls.write)
	roundTrip(t, d, path)
}

func TestNeighboursAreJoined(t *testing.T) {
	d := open(t, newImage(t, 1<<20), false)
	d.calls.write = func(_ int, vectors [][]byte, _ int64) (int, error) {
		if len(vectors) != 1 {
			t.Fatalf("%d vectors", len(vectors))
		}
		return len(vectors[0]), nil
	}
	for skew := range 2 {
		blocks := file.Split(alignedBuffer(1 << 20)[skew:][:512<<10])
		// The watchdog's goroutine and timer take a few, however many blocks there are.
		if n := testing.AllocsPerRun(100, func() { must(t, d.Write(0, blocks)) }); n > 10 {
			t.Errorf("%v allocations for a write", n)
		}
	}
}

func TestFailedFlushStaysFailed(t *testing.T) {
	d := open(t, newImage(t, 1<<20), false)
	results := []error{unix.EINTR, nil, unix.ENOSPC, nil}
	d.calls.flush = func(int) (err error) {
		err, results = results[0], results[1:]
		return err
	}
	must(t, d.Flush())
	for range 2 {
		wantError(t, d.Flush(), file.ErrIO, d.path, "no space")
	}
}

func TestBadRequests(t *testing.T) {
	path := newImage(t, 1<<20)
	d, two := open(t, path, false), file.Split(make([]byte, 2*file.BlockSize))
	for _, at := range []file.Block{-1, 255, 1<<63 - 1} {
		wantError(t, d.Write(at, two), file.ErrIO, path)
	}
	wantError(t, d.Write(0, [][]byte{{1}}), file.ErrIO)
	must(t, os.Truncate(path, file.BlockSize))
	wantError(t, d.Read(0, two), file.ErrIO, path, "shrunk")
	must(t, d.Close())
	wantError(t, d.Read(0, two[:1]), file.ErrIO, "closed")
	wantError(t, d.Flush(), file.ErrIO, "closed")

	d = open(t, path, true)
	must(t, d.Read(0, two[:1]))
	wantError(t, d.Write(0, two[:1]), file.ErrReadOnly, path)
}

func TestImageIsExclusive(t *testing.T) {
	path := newImage(t, 1<<20)
	for _, readOnly := range []bool{false, true} {
		d := open(t, path, readOnly)
		for range 2 {
			_, err := Open(path, true)
			wantError(t, err, ErrBusy, path)
		}
		must(t, d.Close())
	}
}

func TestOpenRefusesWhatIsNoDevice(t *testing.T) {
	folder := t.TempDir()
	fifo, missing := filepath.Join(folder, "fifo"), filepath.Join(folder, "missing")
	must(t, unix.Mkfifo(fifo, 0o600))
	wantError(t, openError(fifo), file.ErrInvalid, fifo)
	wantError(t, openError(folder), file.ErrInvalid, folder)
	wantError(t, openError(missing), fs.ErrNotExist, missing)
}

func TestCreate(t *testing.T) {
	path := newImage(t, 1<<40)
	wantError(t, Create(path, 1<<20), fs.ErrExist, path)
	var st unix.Stat_t
	must(t, unix.Stat(path, &st))
	if st.Size != 1<<40 || st.Blocks > 64 || st.Mode&0o777 != 0o600 {
		t.Errorf("%+v", st)
	}
	link, target := path+".link", path+".target"
	must(t, os.Symlink(target, link))
	wantError(t, Create(link, 1<<20), file.ErrExists)
	wantError(t, Create(target, 0), file.ErrInvalid)
	wantError(t, Create(target+"/image", 1<<20), fs.ErrNotExist)
}

func TestSame(t *testing.T) {
	a, b := newImage(t, 1<<20), newImage(t, 1<<20)
	must(t, os.Link(a, a+".hard"))
	must(t, os.Symlink(filepath.Dir(a), b+".folder"))
	for _, c := range []struct {
		a, b string
		want bool
	}{
		{a, a + ".hard", true},
		{a, b + ".folder/image", true},
		{a + ".new", b + ".folder/image.new", true},
		{"new", "./new", true},
		{a, b, false},
		{a, a + ".new", false},
		{a + ".new", b + ".new", false},
	} {
		if Same(c.a, c.b) != c.want {
			t.Errorf("%s and %s: want %v", c.a, c.b, c.want)
		}
	}
}

func TestShortRequestsAgreeOnceTheyAreQueued(t *testing.T) {
	path := newImage(t, 4<<20)
	d := open(t, path, false)
	var clients sync.WaitGroup
	for client := range 2 * contexts {
		clients.Go(func() {
			for i := range warmUp {
				at, want, got := file.Block(client*128+i), bytes.Repeat([]byte{byte(client), byte(i)}, file.BlockSize), make([]byte, 2*file.BlockSize)
				err := errors.Join(d.WriteThrough(at, file.Split(want)), d.Read(at, file.Split(got)))
				if err != nil || !bytes.Equal(got, want) {
					t.Errorf("block %d reads wrongly: %v", at, err)
				}
			}
		})
	}
	clients.Wait()
	if d.direct && len(d.queue.idle) == 0 {
		t.Error("no request was queued")
	}
	if err := errors.Join(os.Truncate(path, 0), d.Read(5, file.Split(make([]byte, file.BlockSize)))); !errors.Is(err, file.ErrIO) {
		t.Errorf("a read beyond the end gives %v", err)
	}
}

func TestAFailedWriteThroughIsAFailedFlush(t *testing.T) {
	path := newImage(t, 4<<20)
	d := open(t, path, false)
	d.calls.writeThrough = func(int, [][]byte, int64) (int, error) { return 0, unix.EIO }
	for _, err := range []error{d.WriteThrough(0, file.Split(make([]byte, file.BlockSize))), d.Flush()} {
		if !errors.Is(err, file.ErrIO) {
			t.Errorf("got %v", err)
		}
	}
}
