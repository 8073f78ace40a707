package api

import (
	"loris/file"
	"loris/internal/wiring/mounts"
)

// Target is a file in a mount.
type Target struct {
	Path   string // as the user wrote it
	Mount  mounts.Mount
	Number file.Number // its inode number
	Type   uint32      // its S_IFMT bits
}
