package naming

import (
	"math"
	"syscall"
	"time"

	"loris/file"
	"loris/internal/lib/wire"
)

// mode is a file's st_mode: its kind and its permissions.
type mode uint32

const (
	kindMask    mode = syscall.S_IFMT
	kindRegular mode = syscall.S_IFREG
	kindFolder  mode = syscall.S_IFDIR
	kindSymlink mode = syscall.S_IFLNK
	kindChar    mode = syscall.S_IFCHR
	kindBlock   mode = syscall.S_IFBLK
	kindFIFO    mode = syscall.S_IFIFO
	kindSocket  mode = syscall.S_IFSOCK

	setUID     mode = syscall.S_ISUID
	setGID     mode = syscall.S_ISGID
	groupExec  mode = syscall.S_IXGRP
	accessMask mode = 0o777
	chmodMask  mode = 0o7777
)

func (m mode) kind() mode { return m & kindMask }

func (m mode) valid() bool {
	switch m.kind() {
	case kindRegular, kindFolder, kindSymlink, kindChar, kindBlock, kindFIFO, kindSocket:
		return true
	}
	return false
}

// timestamp holds any time that the kernel can, which time.Time does not.
type timestamp struct {
	sec  int64
	nsec uint32
}

func now() timestamp {
	t := time.Now()
	return timestamp{t.Unix(), uint32(t.Nanosecond())}
}

func (t timestamp) after(u timestamp) bool {
	return t.sec > u.sec || t.sec == u.sec && t.nsec > u.nsec
}

const (
	maxLinks     = math.MaxInt32
	maxTargetLen = 4095
)

// inode is what POSIX knows of a file, apart from its data and xattrs.
type inode struct {
	number              file.Number
	mode                mode
	uid, gid            uint32
	ctime, mtime, atime timestamp

	// names counts the entries that lead to the file. The root has 1.
	names uint32
	// home is one of those entries. Most files have no other, and so need no
	// attribute for a link. It is zero for the root and for orphans.
	home link
	// xattrList is the length of the list of xattr names. While it is zero,
	// nobody need look for an ACL.
	xattrList int

	lastCookie cookie // of a folder
	entries    int64  // of a folder
	subfolders uint32 // of a folder
	targetLen  int    // of a symbolic link
	device     uint32 // of a device file
}

func (in *inode) isFolder() bool  { return in.mode.kind() == kindFolder }
func (in *inode) isRegular() bool { return in.mode.kind() == kindRegular }
func (in *inode) isOrphan() bool  { return in.names == 0 }

// nlink returns st_nlink.
func (in *inode) nlink() uint32 {
	if in.isFolder() && !in.isOrphan() {
		return 2 + in.subfolders
	}
	return in.names
}

// parent returns the folder that ".." leads to.
func (in *inode) parent() file.Number {
	switch {
	case in.home != link{}:
		return beside(in.number, in.home.folder)
	case frozen(in.number) && !in.isOrphan():
		return snapshotsNumber
	}
	return in.number
}

// An encoded inode is all varints:
//
//	mode | uid | gid | names | home folder | home cookie | xattr list length | ctime | mtime | atime
//	a folder adds         last cookie | entries | subfolders
//	a symbolic link adds  target length
//	a device file adds    device
//
// A time is seconds | nanoseconds, each XORed with those of the time before it,
// so that equal times take two bytes.
func (in *inode) encode() []byte {
	w := make(wire.Writer, 0, 64)
	for _, v := range [...]uint32{uint32(in.mode), in.uid, in.gid, in.names} {
		w.Uint(uint64(v))
	}
	w.Uint(uint64(in.home.folder))
	w.Int(int64(in.home.cookie))
	w.Int(int64(in.xattrList))
	var last timestamp
	for _, t := range [...]timestamp{in.ctime, in.mtime, in.atime} {
		w.Uint(uint64(t.sec ^ last.sec))
		w.Uint(uint64(t.nsec ^ last.nsec))
		last = t
	}
	switch in.mode.kind() {
	case kindFolder:
		w.Int(int64(in.lastCookie))
		w.Int(in.entries)
		w.Uint(uint64(in.subfolders))
	case kindSymlink:
		w.Int(int64(in.targetLen))
	case kindChar, kindBlock:
		w.Uint(uint64(in.device))
	}
	return w
}

func decodeInode(n file.Number, value []byte) (*inode, error) {
	r := wire.Read(value)
	in := &inode{number: n, mode: mode(r.Uint(uint64(kindMask | chmodMask)))}
	in.uid, in.gid = uint32(r.Uint(math.MaxUint32)), uint32(r.Uint(math.MaxUint32))
	in.names = uint32(r.Uint(maxLinks))
	in.home = link{readNumber(&r), readCookie(&r)}
	in.xattrList = int(r.Int(maxXattrList))
	var last timestamp
	for _, t := range [...]*timestamp{&in.ctime, &in.mtime, &in.atime} {
		last.sec ^= int64(r.Uint(math.MaxUint64))
		last.nsec ^= uint32(r.Uint(math.MaxUint32))
		r.Require(last.nsec < uint32(time.Second))
		*t = last
	}
	switch in.mode.kind() {
	case kindFolder:
		in.lastCookie, in.entries = readCookie(&r), r.Int(int64(maxCookie))
		in.subfolders = uint32(r.Uint(maxLinks))
		r.Require(in.names <= 1 && in.lastCookie >= dotDotCookie)
	case kindSymlink:
		in.targetLen = int(r.Int(maxTargetLen))
	case kindChar, kindBlock:
		in.device = uint32(r.Uint(math.MaxUint32))
	}
	if in.isOrphan() || stored(n) == rootNumber {
		r.Require(in.home == link{})
	} else {
		r.Require(in.home.valid())
	}
	r.Require(in.mode.valid() && (stored(n) != rootNumber || in.isFolder() && !in.isOrphan()))
	if err := r.Done("its inode"); err != nil {
		return nil, err
	}
	return in, nil
}
