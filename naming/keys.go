package naming

import (
	"loris/file"
	"loris/internal/lib/wire"
)

const (
	rootNumber file.Number = 1
	// The orphan lists are several hidden files, so that removals in different
	// folders seldom wait for each other.
	firstOrphanList file.Number = 8
	orphanLists                 = file.FirstNumber - firstOrphanList
)

// class is the first byte of a key, which says what the attribute is.
// Numbers in keys are eight bytes, big-endian.
//
//	c KEY INDEX      a later chunk of the long value under KEY
//	e COOKIE         a folder's entry, in the order of listing
//	i                the inode
//	l FOLDER COOKIE  a link other than the one in the inode; no value
//	n NAME           a folder's entry, by name
//	o NUMBER         an orphan, in an orphan list; no value
//	r                marks an inode that an unfinished repair has made up; no value
//	s                a symbolic link's target, a long value
//	x NAME           an xattr, a long value
type class byte

const (
	classLower    class = 0 // belongs to the layers below
	classChunk    class = 'c'
	classByCookie class = 'e'
	classInode    class = 'i'
	classLink     class = 'l'
	classByName   class = 'n'
	classOrphan   class = 'o'
	classTarget   class = 's'
	classXattr    class = 'x'
)

const (
	inodeKey  = file.Key(rune(classInode))
	targetKey = file.Key(rune(classTarget))
	// endKey lies beyond the keys of every class.
	endKey file.Key = "\xff"
)

// start and end bound the keys of a class.
func (c class) start() file.Key { return file.Key(rune(c)) }
func (c class) end() file.Key   { return (c + 1).start() }

func (c class) numbered(numbers ...int64) file.Key {
	key := append(make([]byte, 0, 17), byte(c))
	for _, n := range numbers {
		key = wire.AppendKeyInt(key, n)
	}
	return file.Key(key)
}

// splitKey returns a key's class and what follows it.
func splitKey(key file.Key) (class, string) {
	if key == "" {
		return classLower, ""
	}
	return class(key[0]), string(key[1:])
}

func nameKey(name string) file.Key     { return classByName.start() + file.Key(name) }
func xattrKey(name string) file.Key    { return classXattr.start() + file.Key(name) }
func cookieKey(c cookie) file.Key      { return classByCookie.numbered(int64(c)) }
func linkKey(l link) file.Key          { return classLink.numbered(int64(l.folder), int64(l.cookie)) }
func orphanKey(n file.Number) file.Key { return classOrphan.numbered(int64(n)) }

func chunkKey(key file.Key, index int) file.Key {
	return classChunk.start() + key + file.Key([]byte{byte(index)})
}

func orphanListOf(n file.Number) file.Number { return firstOrphanList + n%orphanLists }

func decodeLinkKey(key file.Key) (link, error) {
	_, rest := splitKey(key)
	r := wire.Read([]byte(rest))
	l := link{file.Number(r.KeyInt(int64(file.MaxNumber))), cookie(r.KeyInt(int64(maxCookie)))}
	r.Require(l.valid())
	return l, r.Done("a parent link")
}

func decodeOrphanKey(key file.Key) (file.Number, error) {
	c, rest := splitKey(key)
	r := wire.Read([]byte(rest))
	n := file.Number(r.KeyInt(int64(file.MaxNumber)))
	r.Require(c == classOrphan && n >= file.FirstNumber)
	return n, r.Done("an orphan list")
}

// Visible reports whether users see the file with a number: the root folder, and
// every file from [file.FirstNumber] on. The other numbers below that belong to
// naming's own hidden files.
func Visible(n file.Number) bool { return n == rootNumber || n >= file.FirstNumber }

// visible is [Visible] for a number that comes from a device or a file handle, and
// so may be out of range.
func visible(n file.Number) bool { return Visible(n) && n <= file.MaxNumber }
