package maint

import (
	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
)

// auditor compares the copies and the parity that a scrub has read.
type auditor struct {
	parts
	again    devset.Inspector
	disputed map[chunk.ID]bool
	// unsettled are the chunks of the files that an earlier scrub has listed. A copy that
	// was made since repeats one side of the dispute, so no majority of copies decides in them.
	unsettled map[chunk.ID]bool
}

// recall finds the unsettled chunks.
func (a *auditor) recall() error {
	listed, err := a.m.Losses.All()
	if err != nil {
		return err
	}
	a.unsettled = map[chunk.ID]bool{}
	for id, loss := range listed {
		if loss != index.Disputed {
			continue
		}
		err := a.m.Index.Ranges(id, file.Whole(), func(r index.Range) error {
			for _, e := range r.Extents {
				a.unsettled[e.Placement] = true
			}
			return nil
		})
		if err != nil && !index.IsDamage(err) {
			return err
		}
	}
	return nil
}

// outvoted returns the rows of a chunk that pass their checksums, but that the rest of
// the chunk proves wrong. If nothing decides, it notes the chunk as disputed.
func (a *auditor) outvoted(found devset.Inspection) ([]chunk.Piece, error) {
	audit, err := a.m.Codec.Audit(found.Buffer, found.Copies)
	if err != nil || audit.Agreed() {
		return nil, err
	}
	// The chunk was read without a lock, so a write may have come between two copies.
	found, audit, err = a.auditSteadily(found.ID)
	if err != nil || audit.Agreed() {
		return nil, err
	}
	if a.unsettled[found.ID] && !found.Coding.HasParity() {
		a.disputed[found.ID] = true
		return nil, nil
	}
	v := a.m.Devices.View()
	for _, piece := range audit.Outvoted {
		if d := v.Device(piece.Device); d != nil {
			a.m.Devices.CountBadRead(d, int(piece.Rows.Count()), file.ErrCorrupt)
		}
	}
	if !audit.Disputed.Empty() {
		a.disputed[found.ID] = true
	}
	return audit.Outvoted, nil
}

// steadyTries is how often a chunk is read again without a lock, if it keeps changing.
const steadyTries = 3

// auditSteadily reads a chunk at a time when it does not change.
func (a *auditor) auditSteadily(id chunk.ID) (found devset.Inspection, audit stripe.Audit, err error) {
	read := func() error {
		audit = stripe.Audit{}
		pl, err := a.m.Index.Placement(id)
		if pl == nil {
			return err
		}
		a.again.Add(a.m.Devices.View(), pl)
		found = a.again.Run(a.m.Devices)[0]
		audit, err = a.m.Codec.Audit(found.Buffer, found.Copies)
		return err
	}
	for range steadyTries {
		watch := a.m.Watches.Start(id)
		err = read()
		if err == nil {
			err = a.m.Update(txn.Options{}, nil) // by its end, any write that was under way has told the watch
		}
		changed := watch.Stop()
		if !changed || err != nil {
			return found, audit, err
		}
	}
	err = a.m.Update(txn.Options{}, func(*txn.Tx) error { return read() })
	return found, audit, err
}

// listDisputes lists the files of the disputed chunks as lost, in place of those that an
// earlier scrub found. Those stay while a device is away, as it may hold the other side.
func (a *auditor) listDisputes() error {
	listed, err := a.m.Losses.All()
	if err != nil {
		return err
	}
	err = a.m.Update(txn.Options{}, func(tx *txn.Tx) error {
		for id, loss := range listed {
			if loss != index.Disputed || !tx.Devices.View().Complete() {
				continue
			}
			if err := a.m.Losses.Clear(tx, id); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil || len(a.disputed) == 0 {
		return err
	}
	disputed := func(pl *chunk.Placement) chunk.Bits {
		if a.disputed[pl.ID] {
			return pl.Data
		}
		return chunk.Bits{}
	}
	return a.files.Owners(disputed, func(id file.ID) error {
		a.m.Log.Error("valid copies of a file disagree, and none is overwritten", "file", id)
		if listed[id] != index.Dropped {
			a.m.Losses.Record(id, index.Disputed)
		}
		return nil
	})
}
