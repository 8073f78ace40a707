package tests

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// rounds returns how often a seeded test runs: n times, or LORIS_SOAK times as often.
func rounds(n int) uint64 {
	factor, _ := strconv.Atoi(os.Getenv("LORIS_SOAK"))
	return uint64(n * max(1, factor))
}

func setXattr(path, name, value string) error { return unix.Lsetxattr(path, name, []byte(value), 0) }

func somePath(r *rand.Rand) string {
	parts := make([]string, 1+r.IntN(5)/2)
	for i := range parts {
		parts[i] = string(rune('a' + r.IntN(4)))
	}
	if r.IntN(2) == 0 {
		parts[len(parts)-1] += ".f"
	}
	return filepath.Join(parts...)
}

func withFile(path string, flags int, use func(*os.File) error) error {
	f, err := os.OpenFile(path, flags|unix.O_NOFOLLOW, 0o644)
	if err != nil {
		return err
	}
	return errors.Join(use(f), f.Close())
}

// randomCall makes a system call below root. The same seed gives the same call.
func randomCall(root string, seed uint64) (what string, err error) {
	r := rand.New(rand.NewPCG(seed, 0))
	path, other := filepath.Join(root, somePath(r)), filepath.Join(root, somePath(r))
	scale := []int64{100, 20_000, 3 * mib}[r.IntN(3)]
	offset, data := r.Int64N(scale), make([]byte, 1+r.Int64N(scale/2))
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	if r.IntN(2) == 0 {
		clear(data[len(data)/3:]) // for compression to find
	}
	create := os.O_RDWR | os.O_CREATE
	calls := []struct {
		name   string
		weight int
		call   func() error
	}{
		{"mkdir", 6, func() error { return unix.Mkdir(strings.TrimSuffix(path, ".f"), 0o755) }},
		{"write", 12, func() error {
			return withFile(path, create, func(f *os.File) error { _, err := f.WriteAt(data, offset); return err })
		}},
		{"append and fsync", 4, func() error {
			return withFile(path, create|os.O_APPEND, func(f *os.File) error { _, err := f.Write(data); return errors.Join(err, f.Sync()) })
		}},
		{"truncate", 4, func() error { return withFile(path, os.O_RDWR, func(f *os.File) error { return f.Truncate(offset) }) }},
		{"fallocate", 4, func() error {
			mode := []uint32{0, unix.FALLOC_FL_KEEP_SIZE, unix.FALLOC_FL_KEEP_SIZE | unix.FALLOC_FL_PUNCH_HOLE}[r.IntN(3)]
			return withFile(path, os.O_RDWR, func(f *os.File) error { return unix.Fallocate(int(f.Fd()), mode, offset, int64(len(data))) })
		}},
		{"mmap", 2, func() error {
			return withFile(path, create, func(f *os.File) error { return writeMapped(f, offset, data) })
		}},
		{"use after unlink", 1, func() error {
			return withFile(path, os.O_RDWR, func(f *os.File) error {
				_, err := f.WriteAt(data, offset)
				got, readErr := io.ReadAll(io.NewSectionReader(f, offset, int64(len(data))))
				if err = errors.Join(err, unix.Unlink(path), readErr, f.Sync()); !slices.Equal(got, data) {
					return unix.EBADMSG
				}
				return err
			})
		}},
		{"copy_file_range", 8, func() error {
			at := offset + r.Int64N(3)*[]int64{4096, 4096, 1}[r.IntN(3)]
			if r.IntN(2) == 0 {
				offset, at, data = 0, 0, make([]byte, 8*mib)
			}
			return copyBetween(path, other, offset, at, len(data))
		}},
		{"unlink", 3, func() error { return unix.Unlink(path) }},
		{"rmdir", 2, func() error { return unix.Rmdir(path) }},
		{"rename", 6, func() error {
			flags := []uint{0, 0, unix.RENAME_NOREPLACE, unix.RENAME_EXCHANGE}[r.IntN(4)]
			return unix.Renameat2(unix.AT_FDCWD, path, unix.AT_FDCWD, other, flags)
		}},
		{"link", 3, func() error { return unix.Link(path, other) }},
		{"symlink", 1, func() error { return unix.Symlink(fmt.Sprint("nowhere", offset), path) }},
		{"chmod", 2, func() error { return unix.Chmod(path, 0o700|uint32(offset)&0o77) }},
		{"setxattr", 2, func() error {
			return unix.Lsetxattr(path, fmt.Sprint("user.", offset%3), data[:min(len(data), 500)], r.IntN(3))
		}},
		{"removexattr", 1, func() error { return unix.Lremovexattr(path, fmt.Sprint("user.", offset%3)) }},
	}
	for {
		if c := calls[r.IntN(len(calls))]; r.IntN(12) < c.weight {
			return fmt.Sprint(c.name, " ", path[len(root):], " ", other[len(root):]), c.call()
		}
	}
}

// copyBetween copies a range, unless both paths lead to one file: filesystems
// differ on what overlaps there.
func copyBetween(from, to string, offset, at int64, length int) error {
	return withFile(from, os.O_RDONLY, func(source *os.File) error {
		return withFile(to, os.O_WRONLY|os.O_CREATE, func(target *os.File) error {
			a, _ := source.Stat()
			b, _ := target.Stat()
			for !os.SameFile(a, b) && length > 0 {
				n, err := unix.CopyFileRange(int(source.Fd()), &offset, int(target.Fd()), &at, length, 0)
				if length -= n; err != nil || n == 0 {
					return err
				}
			}
			return nil
		})
	})
}

func writeMapped(f *os.File, offset int64, data []byte) error {
	size := offset + int64(len(data))
	if err := f.Truncate(size); err != nil {
		return err
	}
	mapped, err := unix.Mmap(int(f.Fd()), 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	copy(mapped[offset:], data)
	return unix.Munmap(mapped)
}

// describeTree returns a line for each file, and the paths of the regular ones.
func describeTree(t testing.TB, root string) (lines, regular []string) {
	t.Helper()
	first := map[uint64]string{}
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == root {
			return err
		}
		info, err := entry.Info()
		must(t, err)
		stat, name := info.Sys().(*syscall.Stat_t), path[len(root):]
		if first[stat.Ino] == "" {
			first[stat.Ino] = name
		}
		target, _ := os.Readlink(path)
		line := fmt.Sprint(name, " ", info.Mode(), " ", entry.Type(), " ", first[stat.Ino], " ", target)
		if info.Mode().IsRegular() {
			data, err := os.ReadFile(path)
			must(t, err)
			line, regular = line+fmt.Sprintf(" %d links %d bytes %x", stat.Nlink, stat.Size, sha256.Sum256(data)), append(regular, path)
		}
		for i := range 3 {
			value := make([]byte, 500)
			n, _ := unix.Lgetxattr(path, fmt.Sprint("user.", i), value)
			line += fmt.Sprintf(" %x", value[:max(0, min(n, 8))])
		}
		lines = append(lines, line)
		return nil
	}))
	return lines, regular
}

func errnoOf(err error) (errno syscall.Errno) {
	if err != nil && !errors.As(err, &errno) {
		return unix.EPROTO
	}
	return errno
}

// history is the snapshots of a model test. Each has a copy of the host's folder.
type history struct {
	*pool
	host  string
	r     *rand.Rand
	trees map[int][]string // by round, which is also a snapshot's name
}

func (h history) record(round int, tree []string) {
	h.line(fmt.Sprint("snapshot create tank@", round))
	h.run("cp", "-a", h.host, fmt.Sprint(h.host, round))
	h.trees[round] = tree
}

func (h history) verify() {
	h.t.Helper()
	for round, want := range h.trees {
		if got, _ := describeTree(h.t, h.path(fmt.Sprint(".snapshots/", round))); !slices.Equal(got, want) {
			h.t.Fatalf("snapshot %d had\n%s\nand has\n%s", round, strings.Join(want, "\n"), strings.Join(got, "\n"))
		}
	}
}

// disturb now and then rolls back to a snapshot, and destroys one if there are many.
func (h history) disturb(round int) {
	chosen := slices.Sorted(maps.Keys(h.trees))[h.r.IntN(len(h.trees))]
	if round%4 == 3 {
		h.umount()
		h.line(fmt.Sprint("snapshot rollback --force tank@", chosen))
		h.mount("--cache", "16M")
		must(h.t, os.RemoveAll(h.host))
		h.run("cp", "-a", fmt.Sprint(h.host, chosen), h.host)
		maps.DeleteFunc(h.trees, func(taken int, _ []string) bool { return taken > chosen })
	} else if len(h.trees) > 2 {
		h.line(fmt.Sprint("snapshot destroy tank@", chosen))
		delete(h.trees, chosen)
	}
}

func TestMountBehavesLikeAHostFolder(t *testing.T) {
	for seed := range rounds(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			raid := []string{"mirror", "none", "parity:2+1"}[seed%3]
			p := newPool(t, append(mixed("256M"), "--raid", raid)...).mount("--cache", "16M")
			p.line("volume set tank compress=" + []string{"none", "zstd"}[seed%2])
			host, r := p.image("host"), rand.New(rand.NewPCG(seed, 1))
			must(t, os.Mkdir(host, 0o755))
			hostHasXattrs := setXattr(host, "user.test", "x") == nil
			past := history{p, host, r, map[int][]string{}}
			for round := range 10 {
				for range 300 {
					call := r.Uint64()
					what, want := randomCall(host, call)
					if !hostHasXattrs && strings.Contains(what, "xattr") {
						continue
					}
					if _, got := randomCall(p.mnt, call); errnoOf(got) != errnoOf(want) {
						t.Fatalf("%s: got %v, want %v", what, got, want)
					}
				}
				want, _ := describeTree(t, host)
				got, files := describeTree(t, p.mnt)
				past.record(round, want)
				for range min(len(files), 4) {
					p.ok("migrate", files[r.IntN(len(files))], "--to", []string{"ssd", "hdd1", "hdd2"}[r.IntN(3)])
				}
				if round%3 == 0 {
					p.ok("tier", "run", "tank")
				}
				p.remount("--cache", "16M")
				if again, _ := describeTree(t, p.mnt); !slices.Equal(got, want) || !slices.Equal(again, want) {
					t.Fatalf("round %d: the host has\n%s\nthe mount had\n%s\nand after a remount has\n%s",
						round, strings.Join(want, "\n"), strings.Join(got, "\n"), strings.Join(again, "\n"))
				}
				past.verify()
				past.disturb(round)
			}
		})
	}
}
