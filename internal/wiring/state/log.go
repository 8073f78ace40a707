package state

import (
	"os"
	"path/filepath"
)

const maxLogSize = 4 << 20

// Log is the log of a pool's detached daemon.
type Log struct {
	// File appends to the log without regard to its size.
	File *os.File
}

// LogPath returns the path of the pool's log.
func (f Folder) LogPath() string { return filepath.Join(f.Path, "daemon.log") }

// OpenLog opens the pool's log.
func (f Folder) OpenLog() (Log, error) {
	file, err := os.OpenFile(f.LogPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	return Log{file}, err
}

// Write appends to the log, after moving a long one aside. It copies rather than
// renames, because the daemon's standard error is the same file.
func (l Log) Write(p []byte) (int, error) {
	if info, err := l.File.Stat(); err == nil && info.Size() > maxLogSize {
		if old, err := os.ReadFile(l.File.Name()); err == nil {
			_ = os.WriteFile(l.File.Name()+".old", old, 0o600) // newer lines matter more
		}
		if err := l.File.Truncate(0); err != nil {
			return 0, err
		}
	}
	return l.File.Write(p)
}
