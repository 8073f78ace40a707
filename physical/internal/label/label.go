package label

import (
	"errors"
	"fmt"

	"github.com/google/uuid"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/feature"
	"loris/internal/lib/wire"
)

const (
	// Magic begins every label.
	Magic = "LORISDEV"
	// MaxNameLen is the longest name of a pool or a layout.
	MaxNameLen = 255
)

// Version numbers the formats.
type Version uint64

// The versions that this code reads and writes.
const (
	Version1 Version = 1
	Version2 Version = 2
)

// Generation counts the times that a device's label has been rewritten. It is 0 in format 1.
type Generation uint64

// ErrAbsent means that a block does not even begin like a label.
var ErrAbsent = errors.New("no label")

// NewerError describes a whole label that asks for more than this code knows.
type NewerError struct {
	Version  Version
	Bits     uint64         // the incompatible features of format 1
	Features []feature.Name // the unknown incompatible ones of format 2
}

func (e *NewerError) Error() string {
	switch {
	case e.Version > Version2:
		return fmt.Sprintf("its format is version %d, and this one reads up to %d", e.Version, Version2)
	case e.Bits != 0:
		return fmt.Sprintf("it uses unknown features (%#x)", e.Bits)
	}
	return fmt.Sprintf("it uses the unknown features %q", e.Features)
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

// Label says whose a device is, and where its regions lie.
type Label struct {
	Version Version
	Owner
	Geometry
	PoolName, Layout string

	// Format 1 has neither of these.
	Generation Generation
	Features   feature.Table
}

// Supersedes reports whether l is a later label than other, of the same device.
func (l Label) Supersedes(other Label) bool {
	return l.Owner == other.Owner && l.Generation > other.Generation
}

// Unwritable returns the features that forbid this code to write to the device.
// It knows none yet.
func (l Label) Unwritable() []feature.Name { return l.Features.Flags.Unknown(nil, feature.ReadOnly) }

// A label is one block. Every version keeps the first 24 bytes, and bytes 40 to 87, as they are.
//
//	0       8        16        24           32             40     56       72     80         88
//	| magic | xxhash | 1       | compatible | incompatible | pool | device | size | log size | names
//	| magic | xxhash | 2       | generation | 0            | pool | device | size | log size | names
//
// In format 2, the signature for libblkid and the features follow at fixed offsets.
const (
	signatureAt = 1024
	featuresAt  = 1536
	// maxGeneration keeps the next generation from wrapping around.
	maxGeneration = 1 << 62
)

// Encode returns the label's block. Its names are at most MaxNameLen long. It fails with
// [file.ErrTooLarge] if the features do not fit.
func (l Label) Encode() ([]byte, error) {
	var w wire.Writer
	w.U64(uint64(l.Version))
	w.U64(uint64(l.Generation))
	w.U64(0)
	l.put(&w)
	w.U64(uint64(l.Size))
	w.U64(uint64(l.LogSize))
	w.Text(l.PoolName)
	w.Text(l.Layout)
	if l.Version >= Version2 {
		padTo(&w, signatureAt)
		w.Raw(blkidSignature(l.Device))
		padTo(&w, featuresAt)
		l.Features.Encode(&w)
	}
	if length := fieldsAt + len(w); length > file.BlockSize {
		return nil, fmt.Errorf("a label of %d bytes is %w: the most is %d", length, file.ErrTooLarge, file.BlockSize)
	}
	return seal(Magic, w), nil
}

// padTo appends zeros up to an offset in the sealed block.
func padTo(w *wire.Writer, offset int) { w.Raw(make([]byte, offset-fieldsAt-len(*w))) }

// Decode reads a label's block. It fails with [ErrAbsent], [file.ErrCorrupt] or a
// [NewerError]. With the last, it returns the fields that all versions share.
func Decode(block []byte) (Label, error) {
	if !hasMagic(block, Magic) {
		return Label{}, ErrAbsent
	}
	// The checksum comes first, so that a flipped bit never passes for a new version.
	r := unseal(block, Magic)
	l := Label{Version: Version(r.U64())}
	generation, incompatible := Generation(r.U64()), r.U64()
	l.Owner = takeOwner(&r)
	l.Size, l.LogSize = file.Block(r.U64()), file.Block(r.U64())
	if l.Version > Version2 || incompatible != 0 {
		return l, &NewerError{Version: l.Version, Bits: incompatible}
	}
	l.PoolName, l.Layout = r.Text(), r.Text()
	if l.Version == Version2 {
		r.Raw(featuresAt - (len(block) - r.Len()))
		l.Generation, l.Features = generation, feature.DecodeTable(&r)
	}
	r.Require(len(block) == file.BlockSize && l.Version >= Version1 && l.Generation <= maxGeneration)
	r.Require(l.valid() && max(len(l.PoolName), len(l.Layout)) <= MaxNameLen)
	r.Raw(r.Len())
	if err := r.Done("the label"); err != nil {
		return Label{}, err
	}
	if unknown := l.Features.Flags.Unknown(feature.Set{crypt.Feature: feature.Incompatible}, feature.Incompatible); len(unknown) > 0 {
		return l, &NewerError{Version: l.Version, Features: unknown}
	}
	return l, nil
}
