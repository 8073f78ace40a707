package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"loris/internal/wiring/keys"
)

// ErrLocked means that another process has the pool, or has just had it.
var ErrLocked = errors.New("another process has the pool open")

// Lock is the sole right to open a pool and to change its folder. It ends with
// its process. The folder itself is locked, which works on a full disk too.
type Lock struct {
	Folder
	// Keys unlocks the pool, if that is encrypted. Whoever takes the lock sets it.
	Keys *keys.Chain
	dir  *os.File
}

// Make makes the folder, and the state folder if that is missing too.
func (f Folder) Make() error {
	if err := os.MkdirAll(f.Path, 0o700); err != nil {
		return unusable(err)
	}
	// A record is only as durable as the folders that lead to it.
	pools := filepath.Dir(f.Path)
	for _, path := range []string{pools, filepath.Dir(pools), filepath.Dir(filepath.Dir(pools))} {
		if dir, err := os.Open(path); err == nil {
			_ = dir.Sync() // at worst, the pool must be imported
			_ = dir.Close()
		}
	}
	return nil
}

// TryLock takes the lock, or fails with [ErrLocked]. It fails with [ErrUnknown]
// if there is no folder.
func (f Folder) TryLock() (*Lock, error) {
	dir, err := os.Open(f.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, f.unknown()
	} else if err != nil {
		return nil, unusable(err)
	}
	if err := f.claim(dir); err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return &Lock{Folder: f, dir: dir}, nil
}

func (f Folder) claim(dir *os.File) error {
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	} else if err != nil {
		return unusable(&fs.PathError{Op: "lock", Path: f.Path, Err: err})
	}
	held, err := dir.Stat()
	if err != nil {
		return unusable(err)
	}
	// The last holder may have removed the folder that this process opened.
	if now, err := os.Stat(f.Path); err != nil || !os.SameFile(held, now) {
		return ErrLocked
	}
	// Root would leave files behind that the owner could not use.
	if owner := int(held.Sys().(*syscall.Stat_t).Uid); owner != os.Geteuid() {
		return fmt.Errorf("pool %s belongs to user %d, and is not mounted: run this as that user", f.Pool, owner)
	}
	return nil
}

// Erase removes the pool's record, history and log.
func (l *Lock) Erase() error { return os.RemoveAll(l.Path) }

// Release ends the lock. A folder that was never given a record goes too.
func (l *Lock) Release() {
	held, _ := l.dir.Stat()
	if now, err := os.Stat(l.Path); err == nil && os.SameFile(held, now) {
		_ = unix.Rmdir(l.Path) // which fails unless it is empty
	}
	// A child between fork and exec shares the lock, and closing would not free it.
	_ = unix.Flock(int(l.dir.Fd()), unix.LOCK_UN)
	_ = l.dir.Close()
}
