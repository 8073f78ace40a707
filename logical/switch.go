package logical

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
)

// maxUnswitched bounds the cells that wait for one commit.
const maxUnswitched = 4 * stepCells

// errRetry says that a device failed during some steps, which were then undone.
var errRetry = fmt.Errorf("a device failed during the work: %w", file.ErrIO)

// unswitched is cells whose new pieces are written, but not yet in use. While a
// relay has the pool to itself, many of its steps share one commit.
type unswitched struct {
	relay   *relay
	jobs    map[cell.ID]*job
	targets cell.Devices
}

// carryOut is the writer's part of a step.
func (r *relay) carryOut(step []*job) error {
	p := r.pool
	if err := p.makeRoom(needs(step)); err != nil {
		return err
	}
	for _, j := range step {
		var err error
		if u := &p.unswitched; u.jobs[j.id] != nil || len(u.jobs) >= maxUnswitched {
			err = p.switchAll()
		}
		ok := false
		if err == nil {
			ok, err = r.ready(j)
		}
		if err != nil {
			return errors.Join(err, p.flush()) // whose buffers are about to go
		}
		if ok {
			r.queue(j)
		}
	}
	return p.flush()
}

func (r *relay) queue(j *job) {
	p, u := r.pool, &r.pool.unswitched
	if u.jobs == nil {
		*u = unswitched{relay: r, jobs: map[cell.ID]*job{}}
	}
	for _, piece := range j.writes {
		p.queueWrite(j.target, piece, file.ID{})
		u.targets |= piece.Device.Set()
		r.sent += piece.Rows.Count()
	}
	u.jobs[j.id], j.source, j.target = j, nil, nil
	if p.soil(); r.progress != nil {
		r.progress(r.sent)
	}
}

// makeRoom takes a checkpoint if that would release space that is needed.
func (p *Pool) makeRoom(need space.Supply) error {
	v := p.view.Load()
	devices, free, _ := p.ledger.State(space.Growing)
	for n := range devices.All() {
		if need[n] > max(0, free[n]) && (v.usage[n].Waiting > 0 || p.unswitched.jobs != nil) {
			if err := p.switchAll(); err != nil {
				return err
			}
			return p.drain(p.cache, true)
		}
	}
	return nil
}

// ready brings a job up to date and books its space. It reports whether to go on.
func (r *relay) ready(j *job) (bool, error) {
	p := r.pool
	if p.watches.remove(j) || !p.hasRoomFor(j) {
		_, supply, _ := p.ledger.State(space.Growing)
		if err := r.prepare(j, &supply); err != nil || j.next == nil {
			return false, err
		}
		if err := p.fill([]*sheet{j.source}, r.how); err != nil {
			return false, err
		}
	}
	if err := j.code(p); err != nil {
		return false, err
	}
	if j.damaged {
		r.skip(fmt.Errorf("some data has no good copy: %w", file.ErrCorrupt))
	}
	if !j.useful() {
		return false, nil
	}
	if !p.hasRoomFor(j) || !p.ledger.Take(space.Claim{Pieces: j.writes}, j.vital || j.lean) {
		r.skip(errCrowded)
		return false, nil
	}
	return true, nil
}

// hasRoomFor reports whether the devices that a job was planned for can take it.
func (p *Pool) hasRoomFor(j *job) bool {
	slack := space.Growing
	if j.lean {
		slack = space.Freeing
	} else if j.vital {
		slack = space.Neutral
	}
	devices, supply, _ := p.ledger.State(slack)
	return !slices.ContainsFunc(j.writes, func(piece cell.Piece) bool {
		supply[piece.Device] -= space.Cost(piece.Rows.Count())
		return supply[piece.Device] < 0 || !devices.Has(piece.Device)
	})
}

// switchAll puts the new pieces of the unswitched cells in use.
func (p *Pool) switchAll() error {
	u := p.unswitched
	if p.unswitched = (unswitched{}); u.jobs == nil {
		return nil
	}
	if err := p.flush(); err != nil {
		return err
	}
	// Committed, they stay even if their device fails before a checkpoint.
	p.commit(u.targets, false)
	faults, err := p.recoverFrom(nil)
	if err != nil {
		return err
	}
	p.stable.Lock()
	defer p.stable.Unlock()
	for _, id := range slices.SortedFunc(maps.Keys(u.jobs), cell.ID.Compare) {
		if err := errors.Join(u.relay.switchOver(u.jobs[id], faults), p.pages.spill()); err != nil {
			return err
		}
	}
	p.publish()
	return nil
}

// switchOver makes a job's new placement the cell's, or after a fault, undoes it.
func (r *relay) switchOver(j *job, undo bool) error {
	p := r.pool
	if undo {
		r.skip(errRetry)
		current, err := p.index.Placement(j.id)
		return errors.Join(err, p.vacate(j.next, current))
	}
	err := p.setPlacement(j.old, j.next)
	if j.next.Side != j.old.Side {
		p.recodes.Add(1)
	}
	if j.next.Whole() && !j.next.Untidy() {
		err = errors.Join(err, p.index.SetWeak(j.id, false))
	}
	err = errors.Join(err, p.vacate(j.old, j.next))
	// Under another coding, parity may no longer keep blocks that nothing claims.
	if j.next.Side != j.old.Side && err == nil {
		var claims *cell.Claims
		if claims, err = p.index.Claims(j.id); claims != nil {
			err = p.settleClaims(j.next, claims)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cells++
	for _, piece := range j.writes {
		r.written += piece.Rows.Count()
	}
	return err
}
