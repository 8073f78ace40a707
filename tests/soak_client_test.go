package tests

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// edit is what one request does to a file's bytes. Those of a missing file are nil.
type edit struct {
	apply func(old []byte) []byte
	// A write may take several requests, and so survive a kill in part.
	offset int
	data   []byte
}

func resized(old []byte, size int) []byte {
	if size <= len(old) {
		return old[:size]
	}
	return append(old, make([]byte, size-len(old))...)
}

func written(old []byte, offset int, data []byte) []byte {
	old = resized(old, max(len(old), offset+len(data)))
	copy(old[offset:], data)
	return old
}

// shadow is what a file must hold.
type shadow struct {
	path        string
	limit       int
	synced, now []byte
	since       []edit
}

func (s *shadow) note(e edit) { s.now, s.since = e.apply(s.now), append(s.since, e) }

func (s *shadow) become(data []byte) {
	s.note(edit{apply: func([]byte) []byte { return slices.Clone(data) }})
}

func (s *shadow) settle(data []byte) { s.synced, s.now, s.since = slices.Clone(data), data, nil }

func same(a, b []byte) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }

// couldBe reports whether some beginning of the unsynced edits leaves certain bytes.
func (s *shadow) couldBe(got []byte) bool {
	state := slices.Clone(s.synced)
	for _, e := range s.since {
		n := 0
		for n < len(e.data) && e.offset+n < len(got) && got[e.offset+n] == e.data[n] {
			n++
		}
		if same(got, state) || n > 0 && same(got, written(slices.Clone(state), e.offset, e.data[:n])) {
			return true
		}
		state = e.apply(state)
	}
	return same(got, state)
}

// readFresh reads a file from the daemon, not from the kernel's cache.
func readFresh(path string) (data []byte, err error) {
	err = withFile(path, os.O_RDONLY, func(f *os.File) (err error) {
		_ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
		data, err = io.ReadAll(f)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// client is a program with files of its own.
type client struct {
	random   *rand.Rand
	noise    *rand.ChaCha8
	folder   string
	files    []*shadow
	calls    int
	verified int
}

func newClient(folder string, seed uint64) *client {
	c := &client{random: rand.New(rand.NewPCG(seed, 1)), noise: rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}), folder: folder}
	for i := range 24 {
		c.files = append(c.files, &shadow{path: filepath.Join(folder, fmt.Sprint(i)), limit: []int{10 * mib, 300_000, 300_000, 9000, 9000, 9000}[i%6]})
	}
	return c
}

func (c *client) bytes(n int) []byte {
	data := make([]byte, n)
	_, _ = c.noise.Read(data[:n/(1+2*c.random.IntN(2))]) // the rest is for compression to find
	return data
}

var errWrongBytes = errors.New("it holds the wrong bytes")

// step does one thing to a file. Each edit is noted before it is asked for.
func (c *client) step() (err error) {
	s := c.files[c.random.IntN(len(c.files))]
	offset, length := c.random.IntN(s.limit), 1+c.random.IntN(s.limit/[]int{4, 100}[c.random.IntN(2)])
	switch c.calls++; {
	case len(s.since) >= 12, c.random.IntN(8) == 0:
		err = c.sync(s)
	case s.now == nil:
		s.become([]byte{})
		err = os.WriteFile(s.path, nil, 0o644)
	default:
		err = c.change(s, offset, length)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", s.path, err)
	}
	return nil
}

func (c *client) change(s *shadow, offset, length int) error {
	open := func(use func(*os.File) error) error { return withFile(s.path, os.O_RDWR, use) }
	switch c.random.IntN(24) {
	case 0:
		s.become(nil)
		return os.Remove(s.path)
	case 1:
		s.note(edit{apply: func(old []byte) []byte { return resized(old, offset) }})
		return os.Truncate(s.path, int64(offset))
	case 2:
		s.note(edit{apply: func(old []byte) []byte {
			clear(old[min(offset, len(old)):min(offset+length, len(old))])
			return old
		}})
		return open(func(f *os.File) error {
			return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE, int64(offset), int64(length))
		})
	case 3:
		return c.replaceByClone(s, c.files[(slices.Index(c.files, s)+6)%len(c.files)])
	case 4, 5, 6, 7:
		return c.verify(s)
	}
	data := c.bytes(length)
	s.note(edit{func(old []byte) []byte { return written(old, offset, data) }, offset, data})
	return open(func(f *os.File) error { _, err := f.WriteAt(data, int64(offset)); return err })
}

func (c *client) replaceByClone(s, source *shadow) error {
	if source.now == nil {
		return nil
	}
	temporary := filepath.Join(c.folder, "new")
	if err := errors.Join(os.WriteFile(temporary, nil, 0o644), copyBetween(source.path, temporary, 0, 0, len(source.now))); err != nil {
		return err
	}
	s.become(slices.Clone(source.now))
	return os.Rename(temporary, s.path)
}

func (c *client) sync(s *shadow) error {
	path := s.path
	if s.now == nil {
		path = c.folder
	}
	err := withFile(path, os.O_RDONLY, (*os.File).Sync)
	if err == nil {
		s.settle(s.now)
	}
	return err
}

func (c *client) verify(s *shadow) error {
	got, err := readFresh(s.path)
	if c.verified += len(got); err == nil && !same(got, s.now) {
		return errWrongBytes
	}
	return err
}

// resume checks the files after a mount, and takes them as they are.
func (c *client) resume(killed bool) error {
	for _, s := range c.files {
		got, err := readFresh(s.path)
		if c.verified += len(got); err == nil && !same(got, s.now) && (!killed || !s.couldBe(got)) {
			err = errWrongBytes
		}
		if err != nil {
			return fmt.Errorf("%s: %w", s.path, err)
		}
		s.settle(got)
	}
	return nil
}
