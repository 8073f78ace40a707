package format

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/physical"
)

// A head is the same frame twice:
//
//	"LORISOBJ" | checksum of the rest u64 | version u64 | compatible features u64 |
//	incompatible features u64 | epoch u64 | count u64 | run u64 | pool | device |
//	size | pool's name | has a record u8 | sequence u64 | body | what compatible features add
const (
	headMagic = "LORISOBJ"
	headStart = len(headMagic) + 8
	// MaxNameLen is the longest name of a pool.
	MaxNameLen = 255
	// MaxHeadLen is the longest head of any version.
	MaxHeadLen = 128 << 10
)

// Head is a device's label, with its newest record.
type Head struct {
	Pool     physical.PoolID
	Device   physical.DeviceID
	PoolName string
	Size     file.Block
	Record   *physical.Record // nil if there is none yet

	compatible uint64 // unknown features, which are kept
	extra      []byte
}

// Encode returns the object that holds h under an ID.
func (h Head) Encode(id HeadID) []byte {
	w := wire.Writer(headMagic)
	for _, v := range [...]uint64{0, Version, h.compatible, 0, id.Epoch, id.Count, uint64(id.Run)} {
		w.U64(v)
	}
	w.Raw(h.Pool[:])
	w.Raw(h.Device[:])
	w.Block(h.Size)
	w.Text(h.PoolName)
	if w.Bool(h.Record != nil); h.Record != nil {
		w.U64(h.Record.Sequence)
		w.Bytes(h.Record.Body)
	}
	w.Raw(h.extra)
	binary.LittleEndian.PutUint64(w[len(headMagic):], xxhash.Sum64(w[headStart:]))
	return slices.Concat(w, w)
}

// DecodeHead reads the object with an ID, and counts its bad frames. It fails
// with [physical.ErrNewer] too.
func DecodeHead(object []byte, id HeadID) (h Head, bad int, err error) {
	var good []byte
	for _, frame := range [][]byte{object[:len(object)/2], object[len(object)/2:]} {
		if len(frame) > headStart && bytes.HasPrefix(frame, []byte(headMagic)) &&
			binary.LittleEndian.Uint64(frame[len(headMagic):]) == xxhash.Sum64(frame[headStart:]) {
			good = frame[headStart:]
		} else {
			bad++
		}
	}
	r := wire.Read(good)
	version := r.U64()
	h.compatible = r.U64()
	if features := r.U64(); version > Version || features != 0 {
		return Head{}, bad, fmt.Errorf("%w: it has format version %d and features %#x", physical.ErrNewer, version, features)
	}
	r.Require(version == Version && HeadID{r.U64(), r.U64(), Run(r.U64())} == id)
	copy(h.Pool[:], r.Raw(len(h.Pool)))
	copy(h.Device[:], r.Raw(len(h.Device)))
	if h.Size, h.PoolName = r.Block(), r.Text(); r.Bool() {
		h.Record = &physical.Record{Sequence: r.U64(), Body: bytes.Clone(r.Bytes())}
	}
	r.Require(h.Size.Bytes() >= physical.MinSize && len(h.PoolName) <= MaxNameLen)
	h.extra = append(h.extra, r.Raw(r.Len())...)
	if err := r.Done(id.Name()); err != nil {
		return Head{}, 2, err
	}
	return h, bad, nil
}
