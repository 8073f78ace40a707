package intent

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/internal/lib/lane"
)

// A checkpoint can leave out the operations of the slow lane. Those that the log holds
// already are carried: the next log begins with one batch of them. That batch counts only
// once a record makes its log the current one, since until then the old log has them too.

// carryMark begins a batch of carried operations. It reads as an operation without changes.
const carryMark = 0

// Held is operations that a checkpoint leaves out, and all the files that they name.
type Held struct {
	Files map[file.ID]bool
	Ops   []*Operation
}

// Launch says that all operations so far are on their way to the index, those of some files
// as a flight. A checkpoint may hold them and leave out later ones, which so need copies.
func (j *Journal) Launch(flight map[file.ID]bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.round++
	for id := range flight {
		if f := j.files[id]; f.needs == j.open {
			f.bytes = 0
			j.files[id] = f
		}
	}
}

// Land says that the operations from before the last Launch are in the index.
func (j *Journal) Land() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.landed = j.round
}

// CutAround is Cut for a checkpoint that leaves some operations to a later one. If they
// would have to be carried and cannot be, it changes nothing and returns false. Otherwise
// [Journal.WriteCarried] must succeed before the checkpoint's record is written.
func (j *Journal) CutAround(held Held, mayCarry bool) (ended Epoch, ok bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	carried := slices.DeleteFunc(slices.Clone(held.Ops), func(op *Operation) bool { return op.stage < logging })
	if len(carried) > 0 && (!mayCarry || j.capacity == 0) {
		return 0, false
	}
	slices.SortFunc(carried, func(a, b *Operation) int { return cmp.Compare(a.serial, b.serial) })
	ended = j.cut()
	j.carried = carried
	for _, op := range held.Ops {
		op.epoch, op.lane = j.open, lane.Slow
		if op.stage != dropped {
			j.kept[lane.Slow] += op.cost()
		}
	}
	for id := range held.Files {
		f := j.files[id]
		f.epoch = j.open
		if f.needs == ended && f.round >= j.landed {
			f.needs = j.open
		}
		j.files[id] = f
	}
	return ended, true
}

// WriteCarried reports whether the open epoch's log holds all that was carried into it.
func (j *Journal) WriteCarried() bool {
	j.writing.Lock()
	defer j.writing.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.writeCarried()
}

// writeCarried needs both locks, and lets go of mu meanwhile.
func (j *Journal) writeCarried() bool {
	for len(j.carried) > 0 {
		epoch := j.open
		ok := j.append(epoch, slices.Concat([]*Operation{{encoded: []byte{carryMark}}}, j.carried))
		if !ok {
			return false
		}
		if j.open == epoch {
			j.carried = nil
		}
	}
	return true
}

// decodeBatch returns the operations of a batch that count, given whether its log is the
// current one.
func decodeBatch(body []byte, current bool) ([][]file.Change, error) {
	switch {
	case len(body) == 0 || body[0] != carryMark:
		return decodeOps(body)
	case current:
		return decodeOps(body[1:])
	}
	return nil, nil
}
