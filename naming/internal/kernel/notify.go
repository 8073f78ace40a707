package kernel

import (
	"encoding/binary"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"loris/file"
)

// ExpireAttr makes the kernel drop the attributes that it has cached of a file.
func (c *Conn) ExpireAttr(n file.Number) { c.expireFile(n, -1, 0) }

// ExpireContents makes it drop the data or the listing too.
func (c *Conn) ExpireContents(n file.Number) { c.expireFile(n, 0, 0) }

// The body is: node u64 | offset i64 | length i64, where zero is all.
func (c *Conn) expireFile(n file.Number, from, length int64) {
	body := binary.NativeEndian.AppendUint64(nil, uint64(n))
	body = binary.NativeEndian.AppendUint64(body, uint64(from))
	c.notify(fuse.NOTIFY_INVAL_INODE, binary.NativeEndian.AppendUint64(body, uint64(length)))
}

// ExpireName makes it drop what it knows of a name in a folder.
func (c *Conn) ExpireName(folder file.Number, name string) {
	// The body is: folder u64 | name's length u32 | flags u32 | name | 0.
	body := binary.NativeEndian.AppendUint64(nil, uint64(folder))
	body = binary.NativeEndian.AppendUint32(body, uint32(len(name)))
	body = binary.NativeEndian.AppendUint32(body, 0)
	c.notify(fuse.NOTIFY_INVAL_ENTRY, append(append(body, name...), 0))
}

// Prune makes it forget those of some files that no program uses. Linux does that from 6.18
// on, and refuses before.
func (c *Conn) Prune(files []file.Number) {
	// The body is: count u32 | padding u32 | spare u64 | count × node u64.
	body := binary.NativeEndian.AppendUint32(nil, uint32(len(files)))
	body = append(body, make([]byte, 4+8)...)
	for _, n := range files {
		body = binary.NativeEndian.AppendUint64(body, uint64(n))
	}
	c.notify(fuse.NOTIFY_PRUNE, body)
}

// notify reports whether the kernel took a notification, which it does unless it has
// forgotten the file or the mount is gone. go-fuse's kinds are negative.
func (c *Conn) notify(kind int32, body []byte) bool {
	c.closing.RLock()
	defer c.closing.RUnlock()
	_, err := unix.Write(c.fd, append(appendHeader(nil, len(body), -kind, 0), body...))
	return err == nil
}
