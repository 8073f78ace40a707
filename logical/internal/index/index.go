package index

import (
	"errors"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/logical/internal/cell"
)

// The first byte of a key says what it is for. Numbers in keys are big-endian:
// a file is volume u32 | number u64, a cell is a u64, and a placement is
// stream u64 | cell u64 | fork u64.
const (
	volumeKey    = 'v' // volume u64
	snapshotKey  = 't' // the snapshot's volume u64
	usedKey      = 'u' // volume u64
	nextKey      = 'n' // nothing
	settingKey   = 's' // name
	fileKey      = 'f' // file, or file | 0 u8 | attribute key
	rangeKey     = 'r' // file | cell, or file | cell | layer
	graveKey     = 'h' // a key of those two kinds, in groups | death u64
	deathKey     = 'd' // volume u64 | death u64 | birth u64 | a grave's key
	placementKey = 'p' // placement
	claimsKey    = 'o' // placement
	coldKey      = 'c' // placement
	garbageKey   = 'g' // placement
	weakKey      = 'w' // placement
	litterKey    = 'l' // device u8 | physical file | cell
	pendingKey   = 'q' // file
	keptKey      = 'k' // file
)

// Stop ends a visit early.
var Stop = errors.New("stop") //nolint:staticcheck // A signal like io.EOF or fs.SkipAll, not a failure.

// Index gives the entries of a tree their types.
type Index struct {
	Tree   *tree.Tree
	Totals Totals

	catalog atomic.Pointer[Catalog]
	value   []byte // the writer's buffer
}

func keyOfFile(kind byte, id file.ID) []byte {
	return wire.AppendKeyID(append(make([]byte, 0, 64), kind), id)
}

func keyOfPlacement(kind byte, id cell.ID) []byte {
	key := wire.AppendKeyInt(append(make([]byte, 0, 32), kind), int64(id.Stream))
	return wire.AppendKeyInt(wire.AppendKeyInt(key, int64(id.Cell)), int64(id.Fork))
}

func takeCell(r *wire.Reader) cell.Index { return cell.Index(r.KeyInt(int64(cell.MaxIndex - 1))) }

func takePlacement(r *wire.Reader) cell.ID {
	return cell.ID{
		Stream: file.Number(r.KeyInt(int64(file.MaxNumber))), Cell: takeCell(r), Fork: cell.Fork(r.KeyInt(int64(cell.MaxFork))),
	}
}

// scanRaw visits the entries with from <= key < to.
func (x *Index) scanRaw(from, to []byte, visit func(key, value []byte) error) (err error) {
	scanErr := x.Tree.Scan(from, to, func(key, value []byte) bool {
		err = visit(key, value)
		return err == nil
	})
	if errors.Is(err, Stop) {
		return nil
	}
	return errors.Join(err, scanErr)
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
