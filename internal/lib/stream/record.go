package stream

import (
	"bytes"
	"math"
	"strings"
	"syscall"

	"loris/file"
	"loris/internal/lib/wire"
)

// Root is the number of a volume's root folder.
const Root file.Number = 1

// The limits of a record's fields.
const (
	// MaxData is the most bytes in a [Data].
	MaxData = 1 << 20
	// MaxClone is the most blocks in a [Clone].
	MaxClone = 1 << 30 / file.BlockSize
	// MaxNumber is the highest number of a file. A receiver gives out only higher numbers
	// than it has seen, so this keeps a stream from using them all up.
	MaxNumber = file.MaxNumber >> 1

	firstCookie = 3 // after those of "." and ".."
	maxCookie   = 1 << 61
	maxName     = 255
	maxTarget   = 4095
	maxXattr    = 64 << 10
)

// kind is the kind of a frame. The values are stored.
type kind uint8

const (
	kindHeader kind = iota + 1
	kindUnlink
	kindFile
	kindXattr
	kindLink
	kindData
	kindHole
	kindClone
	kindEnd
)

// Record is an [Unlink], a [File], an [Xattr], a [Link], a [Data], a [Hole] or a [Clone].
type Record interface {
	// encode appends the record's fields, and returns its kind.
	encode(*wire.Writer) kind
}

// Link gives a file a name.
type Link struct {
	File, Folder file.Number
	Cookie       int64 // its place in the folder's listing
	Name         string
}

// Unlink takes a name from a file. A file that has no name at the end is deleted.
type Unlink Link

// Time is seconds and nanoseconds since 1970.
type Time struct {
	Sec  int64
	Nsec uint32
}

// File makes a file, or sets the attributes of one. It removes the file's xattrs.
type File struct {
	Number              file.Number
	New                 bool // the base has no such file
	Mode                uint32
	UID, GID            uint32
	Atime, Mtime, Ctime Time
	Policy              file.Policy
	Size                int64  // of a regular file
	LastCookie          int64  // the highest that a folder has given out
	Target              string // of a symbolic link
	Device              uint32 // of a device file
}

// Xattr gives the last [File] an xattr or an ACL.
type Xattr struct {
	Name  string
	Value []byte
}

// Data stores bytes in the last [File]. Zeros fill the rest of their last block.
type Data struct {
	First file.Block
	Bytes []byte
}

// Span returns the blocks that it stores.
func (d Data) Span() file.Span {
	return file.Span{Start: d.First, End: d.First + file.BlocksFor(int64(len(d.Bytes)))}
}

// Hole punches blocks out of the last [File].
type Hole struct{ Span file.Span }

// Clone gives the last [File] the blocks of a file that the receiver has already.
type Clone struct {
	Span   file.Span
	InBase bool // the source is as the base has it, and not as the stream has left it
	Source file.Number
	At     file.Block
}

func (l Link) encode(w *wire.Writer) kind {
	w.Uint(uint64(l.File))
	w.Uint(uint64(l.Folder))
	w.Int(l.Cookie)
	w.Text(l.Name)
	return kindLink
}

func (u Unlink) encode(w *wire.Writer) kind {
	Link(u).encode(w)
	return kindUnlink
}

func decodeLink(r *wire.Reader) Link {
	l := Link{File: takeNumber(r), Folder: takeNumber(r), Cookie: r.Int(maxCookie), Name: takeText(r, maxName)}
	r.Require(l.File != Root && l.File != l.Folder && l.Cookie >= firstCookie)
	r.Require(l.Name != "." && l.Name != ".." && !strings.ContainsAny(l.Name, "/\x00"))
	return l
}

func takeNumber(r *wire.Reader) file.Number {
	n := file.Number(r.Uint(uint64(MaxNumber)))
	r.Require(n == Root || n >= file.FirstNumber)
	return n
}

func (f File) kind() uint32 { return f.Mode & syscall.S_IFMT }

func (f File) encode(w *wire.Writer) kind {
	w.Uint(uint64(f.Number))
	w.Bool(f.New)
	for _, v := range [...]uint32{f.Mode, f.UID, f.GID} {
		w.Uint(uint64(v))
	}
	for _, t := range [...]Time{f.Atime, f.Mtime, f.Ctime} {
		w.Uint(uint64(t.Sec))
		w.Uint(uint64(t.Nsec))
	}
	encodePolicy(w, f.Policy)
	switch f.kind() {
	case syscall.S_IFREG:
		w.Int(f.Size)
	case syscall.S_IFDIR:
		w.Int(f.LastCookie)
	case syscall.S_IFLNK:
		w.Text(f.Target)
	case syscall.S_IFCHR, syscall.S_IFBLK:
		w.Uint(uint64(f.Device))
	}
	return kindFile
}

func decodeFile(r *wire.Reader) File {
	f := File{Number: takeNumber(r), New: r.Bool(), Mode: uint32(r.Uint(math.MaxUint16))}
	f.UID, f.GID = uint32(r.Uint(math.MaxUint32)), uint32(r.Uint(math.MaxUint32))
	for _, t := range [...]*Time{&f.Atime, &f.Mtime, &f.Ctime} {
		*t = Time{int64(r.Uint(math.MaxUint64)), uint32(r.Uint(1e9 - 1))}
	}
	f.Policy = decodePolicy(r)
	switch f.kind() {
	case syscall.S_IFREG:
		f.Size = r.Int(file.MaxSize)
	case syscall.S_IFDIR:
		f.LastCookie = r.Int(maxCookie)
		r.Require(f.LastCookie >= firstCookie-1)
	case syscall.S_IFLNK:
		f.Target = takeText(r, maxTarget)
		r.Require(!strings.Contains(f.Target, "\x00"))
	case syscall.S_IFCHR, syscall.S_IFBLK:
		f.Device = uint32(r.Uint(math.MaxUint32))
	case syscall.S_IFIFO, syscall.S_IFSOCK:
	default:
		r.Require(false)
	}
	r.Require(f.Number != Root || f.kind() == syscall.S_IFDIR && !f.New)
	return f
}

func (x Xattr) encode(w *wire.Writer) kind {
	w.Text(x.Name)
	w.Bytes(x.Value)
	return kindXattr
}

func decodeXattr(r *wire.Reader) Xattr {
	x := Xattr{Name: takeText(r, maxName), Value: bytes.Clone(r.Bytes())}
	r.Require(len(x.Value) <= maxXattr && !strings.Contains(x.Name, "\x00"))
	return x
}

// encode leaves the bytes to the writer, which spares them a copy.
func (d Data) encode(w *wire.Writer) kind {
	w.Block(d.First)
	return kindData
}

func decodeData(r *wire.Reader) Data {
	d := Data{First: r.Block()}
	d.Bytes = r.Raw(r.Len())
	r.Require(len(d.Bytes) > 0 && len(d.Bytes) <= MaxData && d.Span().End <= file.MaxBlock)
	return d
}

func (h Hole) encode(w *wire.Writer) kind {
	encodeSpan(w, h.Span)
	return kindHole
}

func encodeSpan(w *wire.Writer, s file.Span) {
	w.Block(s.Start)
	w.Block(s.Len())
}

func decodeSpan(r *wire.Reader) file.Span {
	start := r.Block()
	s := file.Span{Start: start, End: start + r.Block()}
	r.Require(!s.Empty() && s.End <= file.MaxBlock)
	return s
}

func (c Clone) encode(w *wire.Writer) kind {
	encodeSpan(w, c.Span)
	w.Bool(c.InBase)
	w.Uint(uint64(c.Source))
	w.Block(c.At)
	return kindClone
}

func decodeClone(r *wire.Reader) Clone {
	c := Clone{Span: decodeSpan(r), InBase: r.Bool(), Source: takeNumber(r), At: r.Block()}
	r.Require(c.Span.Len() <= MaxClone && c.At+c.Span.Len() <= file.MaxBlock)
	return c
}

// decodeRecord returns nil for a kind that is no record's.
func decodeRecord(k kind, r *wire.Reader) Record {
	switch k {
	case kindUnlink:
		return Unlink(decodeLink(r))
	case kindFile:
		return decodeFile(r)
	case kindXattr:
		return decodeXattr(r)
	case kindLink:
		return decodeLink(r)
	case kindData:
		return decodeData(r)
	case kindHole:
		return Hole{decodeSpan(r)}
	case kindClone:
		return decodeClone(r)
	}
	return nil
}

// Covered returns the bytes of file data that a record stores or shares.
func Covered(record Record) int64 {
	switch r := record.(type) {
	case Data:
		return int64(len(r.Bytes))
	case Clone:
		return r.Span.Len().Bytes()
	}
	return 0
}
