package label

import (
	"bytes"
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/wire"
)

// Labels and frames begin alike, and fill whole blocks:
//
//	0       8        16
//	| magic | xxhash | fields | zeros |
//
// The xxhash covers all that follows it.
const (
	sumAt    = 8
	fieldsAt = 16
)

func seal(magic string, fields wire.Writer) []byte {
	sealed := make([]byte, file.BlocksFor(int64(fieldsAt+len(fields))).Bytes())
	copy(sealed, magic)
	copy(sealed[fieldsAt:], fields)
	binary.LittleEndian.PutUint64(sealed[sumAt:], xxhash.Sum64(sealed[fieldsAt:]))
	return sealed
}

func hasMagic(b []byte, magic string) bool {
	return len(b) >= file.BlockSize && bytes.HasPrefix(b, []byte(magic))
}

// unseal returns the fields and their padding. The reader is spoilt if they
// are not what was sealed.
func unseal(sealed []byte, magic string) wire.Reader {
	r := wire.Read(sealed)
	r.Require(hasMagic(sealed, magic) && binary.LittleEndian.Uint64(sealed[sumAt:]) == xxhash.Sum64(sealed[fieldsAt:]))
	r.Raw(fieldsAt)
	return r
}
