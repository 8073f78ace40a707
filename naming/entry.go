package naming

import (
	"strings"

	"loris/file"
	"loris/internal/lib/wire"
)

// cookie is an entry's place in its folder's listing. Cookies rise in the order
// of creation, and an entry keeps its own for life.
type cookie int64

const (
	dotCookie    cookie = 1
	dotDotCookie cookie = 2
	maxCookie    cookie = 1 << 62
)

const maxNameLen = 255

// link leads from a file back to one of its entries.
type link struct {
	folder file.Number
	cookie cookie
}

func (l link) valid() bool { return visible(l.folder) && l.cookie > dotDotCookie }

// entry is one name in a folder.
type entry struct {
	name   string
	cookie cookie
	number file.Number
	kind   mode
}

func (e entry) valid() bool {
	return e.number >= file.FirstNumber && e.cookie > dotDotCookie && e.kind.valid() &&
		e.name != "" && e.name != "." && e.name != ".." && len(e.name) <= maxNameLen &&
		!strings.ContainsAny(e.name, "/\x00")
}

// kindShift turns a kind into a d_type.
const kindShift = 12

// An entry is stored twice, so that a lookup and a listing each take one call:
//
//	under nameKey    number varint | d_type u8 | cookie varint
//	under cookieKey  number varint | d_type u8 | name
func (e entry) encode() (byName, byCookie []byte) {
	w := make(wire.Writer, 0, 32+len(e.name))
	w.Uint(uint64(e.number))
	w.U8(uint8(e.kind >> kindShift))
	head := w
	w.Int(int64(e.cookie))
	split := len(w)
	w.Raw(head)
	return w[:split:split], append(w[split:], e.name...)
}

// decodeEntry reads an entry in either form.
func decodeEntry(attr file.Attr) (entry, error) {
	c, rest := splitKey(attr.Key)
	r := wire.Read(attr.Value)
	e := entry{number: readNumber(&r), kind: mode(r.Uint(uint64(kindMask>>kindShift))) << kindShift}
	if c == classByName {
		e.name, e.cookie = rest, readCookie(&r)
	} else {
		key := wire.Read([]byte(rest))
		e.name, e.cookie = string(r.Raw(r.Len())), cookie(key.KeyInt(int64(maxCookie)))
		r.Require(key.Len() == 0)
	}
	r.Require(e.valid())
	return e, r.Done("an entry")
}

func readNumber(r *wire.Reader) file.Number { return file.Number(r.Uint(uint64(file.MaxNumber))) }
func readCookie(r *wire.Reader) cookie      { return cookie(r.Int(int64(maxCookie))) }
