package naming

import (
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
	"loris/naming/internal/kernel"
)

// The kernel's page cache can differ from the store in two ways. It keeps the bytes
// of a write that the store has refused, and it holds stores through mappings that it
// has yet to write back. This file keeps programs from being misled by either.

// How long a request waits for the kernel to write back mapped stores. After that it
// answers as if the pages held data, which is safe but makes a copy less sparse.
const (
	seekPatience = 30 * time.Second
	statPatience = 2 * time.Second
)

// refuseWrite takes the bytes of a failed write out of the kernel's cache.
func (fs *filesystem) refuseWrite(req *fuse.WriteIn, cause error) {
	n, start := subject(&req.InHeader), int64(req.Offset)
	refused := kernel.Extent{File: n, Start: start, End: start + int64(req.Size)}
	if req.WriteFlags&fuse.WRITE_CACHE == 0 {
		fs.kernel.DropRefused(refused)
		return
	}
	if fs.isWritable(n) {
		fs.recordLoss(n, cause)
	}
	fs.kernel.DropPagesLater(refused) // they are being written back until the reply
}

// recordLoss tells the pool's owner of stores through a mapping that could not be
// kept. The program that made them hears of it only if it calls msync or fsync.
func (fs *filesystem) recordLoss(n file.Number, cause error) {
	first := fs.nodes.noteLoss(n)
	if first {
		fs.log.Error("data that a program stored through a mapping is lost", "file", fs.id(n), "cause", cause)
	}
	if recorder, ok := fs.stack.(file.LossRecorder); ok {
		recorder.RecordLoss(fs.id(n))
	}
}

// flushMapped brings what programs have stored in some blocks through mappings to the
// store, and reports whether that was done in time. It also drops the blocks from
// the kernel's cache, so it is used on holes alone, which cost little to read again.
func (fs *filesystem) flushMapped(n file.Number, hole file.Span, patience time.Duration) bool {
	if !fs.isWritable(n) {
		return true
	}
	return fs.kernel.FlushPages(kernel.Extent{File: n, Start: hole.Start.Bytes(), End: hole.End.Bytes()}, patience)
}

// isAllHole reports whether a file has a size, but would show no blocks.
func isAllHole(info file.Info) bool { return info.Size > 0 && info.Blocks+info.Reserved == 0 }
