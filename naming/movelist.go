package naming

import (
	"errors"
	"fmt"
	"strings"

	"loris/file"
	"loris/internal/lib/wire"
)

// The move list holds the files that have yet to take the RAID level of a folder that
// they were moved into, and the folders that have yet to pass theirs on. It lies in
// attributes of the root, whose lock guards it:
//
//	0 'n' 'm' NUMBER  a moveState, in one byte
//
// Release 1 passes over every key that begins with a zero byte, so it can still mount
// and check the volume. An entry may therefore outlive its file, or its reason.
const (
	moveListStart file.Key = "\x00nm"
	moveListEnd   file.Key = "\x00nn"
)

// moveState says why a file is on the move list. The values are stored.
type moveState byte

const (
	moveQueued    moveState = iota // it has not been tried yet
	moveLacksRoom                  // the pool had no room for the file, or for one in the folder
	moveFailed                     // a device failed, or something is damaged
)

// listedMove is an entry of the move list.
type listedMove struct {
	number file.Number
	state  moveState
}

func moveKey(n file.Number) file.Key {
	return file.Key(wire.AppendKeyInt([]byte(moveListStart), int64(n)))
}

func decodeMove(attr file.Attr) (listedMove, error) {
	rest, listed := strings.CutPrefix(string(attr.Key), string(moveListStart))
	r := wire.Read([]byte(rest))
	m := listedMove{number: file.Number(r.KeyInt(int64(file.MaxNumber)))}
	if len(attr.Value) == 1 {
		m.state = moveState(attr.Value[0])
	}
	r.Require(listed && m.number >= file.FirstNumber && len(attr.Value) == 1 && m.state <= moveFailed)
	return m, r.Done("an entry of the move list")
}

func (t *tx) listMove(n file.Number, state moveState) {
	t.op.SetAttr(t.id(rootNumber), moveKey(n), []byte{byte(state)})
}

func (t *tx) unlistMove(n file.Number) { t.op.RemoveAttr(t.id(rootNumber), moveKey(n)) }

// isListed reports whether a file is on the move list, or may be.
func (t tree) isListed(n file.Number) bool {
	_, err := t.store.GetAttr(t.id(rootNumber), moveKey(n))
	return !errors.Is(err, file.ErrNoAttr)
}

// listedMoves returns a page of the move list from a key on, and the key of the next
// page, or "". It leaves out damaged entries, which name no file to work on.
func (t tree) listedMoves(from file.Key) (moves []listedMove, next file.Key, err error) {
	attrs, err := t.store.ListAttrs(t.id(rootNumber), from, moveListEnd, pageLen)
	for _, attr := range attrs {
		if m, err := decodeMove(attr); err == nil {
			moves = append(moves, m)
		}
	}
	if len(attrs) == pageLen {
		next = attrs[pageLen-1].Key + "\x00"
	}
	return moves, next, err
}

// Moves describes the files and folders that were moved or linked into a safer folder,
// and have yet to take its RAID level or to pass it on to their contents.
type Moves struct {
	// Pending counts them, up to a few hundred.
	Pending int
	// NoRoom are those of them that wait for free space.
	NoRoom []file.ID
	// Failed are those that met damage or a failed device, which the log tells of.
	Failed []file.ID
}

// PendingMoves describes what is left of a volume's moves. The volume may be mounted.
func PendingMoves(store file.Store, volume file.VolumeID) (Moves, error) {
	t := tree{store: store, volume: volume}
	listed, _, err := t.listedMoves(moveListStart)
	if err != nil && !errors.Is(err, file.ErrNotFound) { // a volume has no root until it is first mounted
		return Moves{}, fmt.Errorf("reading the move list of volume %d: %w", volume, err)
	}
	moves := Moves{Pending: len(listed)}
	for _, m := range listed {
		switch m.state {
		case moveLacksRoom:
			moves.NoRoom = append(moves.NoRoom, t.id(m.number))
		case moveFailed:
			moves.Failed = append(moves.Failed, t.id(m.number))
		case moveQueued:
		}
	}
	return moves, nil
}
