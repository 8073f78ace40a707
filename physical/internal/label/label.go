package label

import (
	"errors"
	"fmt"

	"github.com/google/uuid"

	"loris/file"
	"loris/internal/lib/wire"
)

const (
	// Magic begins every label.
	Magic = "LORISDEV"
	// MaxNameLen is the longest name of a pool or a layout.
	MaxNameLen = 255

	version = 1
	// knownIncompatible has a bit for each incompatible feature that this code reads.
	knownIncompatible = 0
)

// ErrAbsent means that a block does not even begin like a label.
var ErrAbsent = errors.New("no label")

// NewerError describes a whole label that asks for more than this code knows.
type NewerError struct {
	Version  uint64
	Features uint64 // the unknown incompatible ones
}

func (e *NewerError) Error() string {
	if e.Version > version {
		return fmt.Sprintf("its format is version %d, and this one reads up to %d", e.Version, version)
	}
	return fmt.Sprintf("it uses unknown features (%#x)", e.Features)
}

// Owner names a device and its pool.
type Owner struct{ Pool, Device uuid.UUID }

func (o Owner) put(w *wire.Writer) {
	w.Raw(o.Pool[:])
	w.Raw(o.Device[:])
}

func takeOwner(r *wire.Reader) (o Owner) {
	copy(o.Pool[:], r.Raw(len(o.Pool)))
	copy(o.Device[:], r.Raw(len(o.Device)))
	return o
}

// Label is the block at each end of a device.
type Label struct {
	Owner
	Geometry
	PoolName, Layout string
	// Code that does not know a compatible feature may still use the device.
	Compatible, Incompatible uint64
}

// A label is one block. Every version keeps the first 24 bytes as they are.
//
//	0       8        16        24           32             40     56       72     80         88
//	| magic | xxhash | version | compatible | incompatible | pool | device | size | log size |
//	| length, pool name | length, layout | room for compatible features |

// Encode returns the label's block. Its names are at most MaxNameLen long.
func (l Label) Encode() []byte {
	var w wire.Writer
	w.U64(version)
	w.U64(l.Compatible)
	w.U64(l.Incompatible)
	l.put(&w)
	w.U64(uint64(l.Size))
	w.U64(uint64(l.LogSize))
	w.Text(l.PoolName)
	w.Text(l.Layout)
	return seal(Magic, w)
}

// Decode reads a label's block. It fails with [ErrAbsent], a [NewerError] or
// [file.ErrCorrupt].
func Decode(block []byte) (Label, error) {
	if !hasMagic(block, Magic) {
		return Label{}, ErrAbsent
	}
	// The checksum comes first, so that a flipped bit never passes for a new version.
	r := unseal(block, Magic)
	found := r.U64()
	l := Label{Compatible: r.U64(), Incompatible: r.U64()}
	if unknown := l.Incompatible &^ knownIncompatible; found > version || unknown != 0 {
		return Label{}, &NewerError{found, unknown}
	}
	l.Owner = takeOwner(&r)
	l.Size, l.LogSize = file.Block(r.U64()), file.Block(r.U64())
	l.PoolName, l.Layout = r.Text(), r.Text()
	r.Require(found == version && l.valid() && max(len(l.PoolName), len(l.Layout)) <= MaxNameLen)
	r.Raw(r.Len())
	if err := r.Done("the label"); err != nil {
		return Label{}, err
	}
	return l, nil
}
