package history

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"loris/file"
)

const (
	// marginBytes is for what other programs write to the same disk during a save.
	marginBytes = 64 << 20
	marginFiles = 256
)

// lockFolder makes a folder if need be, and holds it until the result is closed.
func lockFolder(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, errors.Join(fmt.Errorf("locking it: %w", err), folder.Close())
	}
	return folder, nil
}

// checkRoom returns why a folder cannot safely take some bytes, if it cannot.
func checkRoom(dir string, bytes int64) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	var fs unix.Statfs_t
	if err := unix.Statfs(dir, &fs); err != nil {
		return err
	}
	if need := uint64(bytes + marginBytes); fs.Bavail*uint64(fs.Bsize) < need || fs.Files > 0 && fs.Ffree < marginFiles {
		return fmt.Errorf("%w: it needs %s and %d inodes free", file.ErrNoSpace, humanize.IBytes(need), marginFiles)
	}
	// Quotas and limits show only when the room is taken.
	trial, err := os.OpenFile(filepath.Join(dir, "room"), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	err = os.Remove(trial.Name())
	if err == nil {
		err = unix.Fallocate(int(trial.Fd()), 0, 0, bytes)
	}
	if errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EINTR) {
		err = nil
	}
	return errors.Join(err, trial.Close())
}
