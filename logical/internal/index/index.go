package index

import (
	"cmp"
	"errors"
	"math"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// The first byte of a key says what it is for. Numbers in keys are big-endian:
// a file is volume u32 | number u64, a chunk is a u64, and a placement is
// stream u64 | chunk u64 | fork u64.
const (
	volumeKey      = 'v' // volume u64
	snapshotKey    = 't' // the snapshot's volume u64
	usedKey        = 'u' // volume u64
	nextKey        = 'n' // nothing
	settingKey     = 's' // name
	fileKey        = 'f' // file, or file | 0 u8 | attribute key
	rangeKey       = 'r' // file | chunk, or file | chunk | extent
	deadKey        = 'h' // a key of those two kinds, in groups | death u64
	deadListKey    = 'd' // volume u64 | death u64 | birth u64 | a dead version's key
	placementKey   = 'p' // placement
	refCountsKey   = 'o' // placement
	coldKey        = 'c' // placement
	garbageKey     = 'g' // placement
	degradedKey    = 'w' // placement
	dirtyRegionKey = 'l' // device u8 | physical file | chunk
	splitKey       = 'm' // file | chunk
	pendingKey     = 'q' // file
	lossKey        = 'x' // file
	cutKey         = 'e' // file
	keptKey        = 'k' // file
	cachedKey      = 'y' // placement
	landedKey      = 'z' // file | chunk
)

// Stop ends a visit early.
var Stop = errors.New("stop") //nolint:staticcheck // A signal like io.EOF or fs.SkipAll, not a failure.

// Index reads the entries of a tree, and gives them their types.
type Index struct {
	*shared
	lenient bool // visits pass over lost pages
}

// shared is the state that an index has in common with its lenient form.
type shared struct {
	tree      *tree.Tree
	damage    damage
	catalog   atomic.Pointer[Catalog]
	listings  atomic.Uint64
	cuts      atomic.Bool // some file may have a cut
	published atomic.Pointer[Totals]
}

// Totals returns the totals as they were last published. They must not be modified.
func (x *Index) Totals() *Totals { return x.published.Load() }

// Entries visits every entry as it is stored.
func (x *Index) Entries(visit func(key, value []byte) error) error { return x.scanRaw(nil, nil, visit) }

// Pages visits the references to all unchanged pages. It must not run beside a change.
func (x *Index) Pages(visit func(tree.Ref)) error {
	for from := []byte(nil); ; {
		next, err := x.tree.Walk(from, math.MaxInt, func(ref tree.Ref) tree.Verdict {
			visit(ref)
			return tree.Keep
		})
		err = x.damage.note(err)
		if !x.lenient {
			return err
		}
		if next == nil {
			return nil
		}
		from = next
	}
}

// VolumeShare estimates which part of the index the live files of a volume take.
func (x *Index) VolumeShare(volume file.VolumeID) (share float64) {
	for _, kind := range []byte{fileKey, rangeKey} {
		part, _ := x.tree.Share(keyOfFile(kind, file.ID{Volume: volume}), endOfVolume(kind, volume)) // what is lost takes none
		share += part
	}
	return share
}

func (x *Index) lookup(key []byte) (value []byte, found bool, err error) {
	value, found, err = x.tree.Get(key)
	return value, found, x.damage.note(err)
}

func keyOfFile(kind byte, id file.ID) []byte {
	return wire.AppendKeyID(append(make([]byte, 0, 64), kind), id)
}

func keyOfPlacement(kind byte, id chunk.ID) []byte {
	key := wire.AppendKeyInt(append(make([]byte, 0, 32), kind), int64(id.Stream))
	return wire.AppendKeyInt(wire.AppendKeyInt(key, int64(id.Chunk)), int64(id.Fork))
}

func takeChunk(r *wire.Reader) chunk.Index { return chunk.Index(r.KeyInt(int64(chunk.MaxIndex - 1))) }

func takePlacement(r *wire.Reader) chunk.ID {
	return chunk.ID{
		Stream: file.Number(r.KeyInt(int64(file.MaxNumber))), Chunk: takeChunk(r), Fork: chunk.Fork(r.KeyInt(int64(chunk.MaxFork))),
	}
}

// scanRaw visits the entries with from <= key < to.
func (x *Index) scanRaw(from, to []byte, visit func(key, value []byte) error) (err error) {
	for {
		scanErr := x.damage.note(x.tree.Scan(from, to, func(key, value []byte) bool {
			err = visit(key, value)
			return err == nil
		}))
		if errors.Is(err, Stop) {
			return nil
		}
		if scanErr == nil || !x.lenient {
			return cmp.Or(err, scanErr)
		}
		lost, ok := errors.AsType[DamageError](scanErr)
		if !ok {
			return scanErr
		}
		if lost.To == nil {
			return nil
		}
		from = lost.To
	}
}

// scan is scanRaw with a reader of the key, past its first byte.
func (x *Index) scan(from, to []byte, visit func(key *wire.Reader, value []byte) error) error {
	return x.scanRaw(from, to, func(key, value []byte) error {
		r := wire.Read(key[1:])
		return visit(&r, value)
	})
}

// scanKind visits the entries of from's kind, from from on.
func (x *Index) scanKind(from []byte, visit func(key *wire.Reader, value []byte) error) error {
	return x.scan(from, []byte{from[0] + 1}, visit)
}
