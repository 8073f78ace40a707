package format

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/feature"
	"loris/internal/lib/wire"
	"loris/physical"
)

// A head is the same frame twice:
//
//	"LORISOBJ" | checksum of the rest u64 | version u64 | compatible features u64 |
//	incompatible features u64 | epoch u64 | count u64 | run u64 | pool | device |
//	size | pool's name | has a record u8 | sequence u64 | body |
//	named features, from format 2 on | what compatible features add
//
// Release 1 reads only the first shortHeadLen bytes of a head, and takes each half of those
// for a frame. If both seemed damaged, it would fall back on an older head. So a longer head
// begins with a stub: a frame of half that length, which holds only the version.
const (
	headMagic = "LORISOBJ"
	headStart = len(headMagic) + 8
	// MaxNameLen is the longest name of a pool.
	MaxNameLen = 255
	// MaxHeadLen is the longest head of any version.
	MaxHeadLen = 512 << 10

	shortHeadLen = 128 << 10
	stubLen      = shortHeadLen / 2
)

// Head is a device's label, with its newest record.
type Head struct {
	Version  physical.FormatVersion
	Pool     physical.PoolID
	Device   physical.DeviceID
	PoolName string
	Size     file.Block
	Record   *physical.Record // nil if there is none yet
	Features feature.Table    // empty in format 1

	compatible uint64 // unknown features, which are kept
	extra      []byte
}

// Unwritable returns the features that forbid this code to write to the bucket.
// It knows none yet.
func (h Head) Unwritable() []feature.Name { return h.Features.Flags.Unknown(nil, feature.ReadOnly) }

// Encrypted reports whether the bucket is. The record's body is then sealed.
func (h Head) Encrypted() bool { return h.Features.Flags.Has(crypt.Feature) }

// Slots returns those of an encrypted bucket.
func (h Head) Slots() (crypt.Slots, error) {
	return crypt.DecodeSlots(h.Features.Values[crypt.Feature])
}

// Encode returns the object that holds h under an ID.
func (h Head) Encode(id HeadID) []byte {
	var w wire.Writer
	for _, v := range [...]uint64{uint64(h.Version), h.compatible, 0, id.Epoch, id.Count, uint64(id.Run)} {
		w.U64(v)
	}
	w.Raw(h.Pool[:])
	w.Raw(h.Device[:])
	w.Block(h.Size)
	w.Text(h.PoolName)
	w.Bool(h.Record != nil)
	if h.Record != nil {
		w.U64(h.Record.Sequence)
		w.Bytes(h.Record.Body)
	}
	if h.Version >= physical.Format2 {
		h.Features.Encode(&w)
	}
	w.Raw(h.extra)
	frame := sealFrame(w)
	if 2*len(frame) <= shortHeadLen {
		return slices.Concat(frame, frame)
	}
	return slices.Concat(stub(h.Version), frame, frame)
}

func stub(version physical.FormatVersion) []byte {
	fields := make([]byte, stubLen-headStart)
	binary.LittleEndian.PutUint64(fields, uint64(version))
	return sealFrame(fields)
}

func sealFrame(fields []byte) []byte {
	w := wire.Writer(headMagic)
	w.U64(xxhash.Sum64(fields))
	w.Raw(fields)
	return w
}

// unsealFrame returns nil for a frame that is not whole.
func unsealFrame(frame []byte) []byte {
	if len(frame) <= headStart || !bytes.HasPrefix(frame, []byte(headMagic)) ||
		binary.LittleEndian.Uint64(frame[len(headMagic):]) != xxhash.Sum64(frame[headStart:]) {
		return nil
	}
	return frame[headStart:]
}

// unsealHead returns the fields of a good frame, if there is one, and counts the bad frames.
func unsealHead(object []byte) (fields []byte, bad int) {
	if len(object) > shortHeadLen {
		if unsealFrame(object[:stubLen]) == nil {
			bad++
		}
		object = object[stubLen:]
	}
	for _, frame := range [][]byte{object[:len(object)/2], object[len(object)/2:]} {
		if good := unsealFrame(frame); good != nil {
			fields = good
		} else {
			bad++
		}
	}
	return fields, bad
}

// DecodeHead reads the object with an ID, and counts its bad frames. It fails
// with [physical.ErrNewer] too.
func DecodeHead(object []byte, id HeadID) (h Head, bad int, err error) {
	fields, bad := unsealHead(object)
	r := wire.Read(fields)
	h.Version = physical.FormatVersion(r.U64())
	h.compatible = r.U64()
	incompatible := r.U64()
	if h.Version > physical.NewestFormat || incompatible != 0 {
		return Head{}, bad, fmt.Errorf("%w: it has format version %d and features %#x", physical.ErrNewer, h.Version, incompatible)
	}
	r.Require(h.Version >= physical.Format1 && HeadID{r.U64(), r.U64(), Run(r.U64())} == id)
	copy(h.Pool[:], r.Raw(len(h.Pool)))
	copy(h.Device[:], r.Raw(len(h.Device)))
	h.Size, h.PoolName = r.Block(), r.Text()
	hasRecord := r.Bool()
	if hasRecord {
		h.Record = &physical.Record{Sequence: r.U64(), Body: bytes.Clone(r.Bytes())}
	}
	if h.Version >= physical.Format2 {
		h.Features = feature.DecodeTable(&r)
	}
	r.Require(h.Size.Bytes() >= physical.MinSize && len(h.PoolName) <= MaxNameLen)
	h.extra = append(h.extra, r.Raw(r.Len())...)
	if err := r.Done(id.Name()); err != nil {
		return Head{}, 2, err
	}
	if unknown := h.Features.Flags.Unknown(feature.Set{crypt.Feature: feature.Incompatible}, feature.Incompatible); len(unknown) > 0 {
		return Head{}, bad, fmt.Errorf("%w: it uses the unknown features %q", physical.ErrNewer, unknown)
	}
	return h, bad, nil
}
