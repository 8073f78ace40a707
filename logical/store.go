package logical

import (
	"cmp"
	"errors"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/internal/lib/precheck"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

var (
	_ file.Backing      = (*Pool)(nil)
	_ file.Locator      = (*Pool)(nil)
	_ file.LossRecorder = (*Pool)(nil)
	_ lane.Backing      = (*Pool)(nil)
)

// Attach implements [file.Backing].
func (p *Pool) Attach(cache file.Drainer) [][]file.Change { return p.txn.Attach(cache) }

// Admit implements [file.Backing].
func (p *Pool) Admit(op []file.Change, policy file.Policy, last bool) error {
	_, err := p.AdmitToLane(op, policy, last)
	return err
}

// AdmitToLane lets the cache write to fast and slow devices apart. It is not for outside use.
func (p *Pool) AdmitToLane(op []file.Change, policy file.Policy, last bool) (lane.Lane, error) {
	p.mover.Count()
	return p.txn.Admit(op, policy, last)
}

// WriteBackFast goes with AdmitToLane. It is not for outside use.
func (p *Pool) WriteBackFast(files ...file.ID) error { return p.txn.WriteBackFast(files) }

// WriteBack implements [file.Backing].
func (p *Pool) WriteBack() error { return p.txn.WriteBack() }

// Reclaim implements [file.Backing].
func (p *Pool) Reclaim() (more bool, err error) { return p.scheduler.Reclaim() }

// Checkpoint makes everything so far durable.
func (p *Pool) Checkpoint() error { return p.txn.Checkpoint() }

// Sync implements [file.Stack].
func (p *Pool) Sync(id file.ID) error { return p.txn.Sync(id) }

// reclaiming tries something again for as long as it lacks room and Reclaim finds some.
func (p *Pool) reclaiming(try func(again bool) error) error {
	for again, more := false, true; ; again = true {
		err := try(again)
		if !more || !errors.Is(err, file.ErrNoSpace) {
			return err
		}
		more, err = p.Reclaim()
		if err != nil {
			return err
		}
	}
}

// Apply implements [file.Store], for a pool that has no cache above it.
func (p *Pool) Apply(op []file.Change) error {
	if err := cmp.Or(p.txn.Index.Catalog().Accepts(op), precheck.Operation(op, p.Stat)); err != nil {
		return err
	}
	policy, err := p.policyFor(op)
	if err != nil {
		return err
	}
	return p.reclaiming(func(again bool) error {
		return p.txn.Update(txn.Options{}, func(tx *txn.Tx) error {
			if err := p.Admit(op, policy, again); err != nil {
				return err
			}
			return tx.Apply(op)
		})
	})
}

// policyFor returns the policy of the file that an operation takes space for.
func (p *Pool) policyFor(op []file.Change) (file.Policy, error) {
	for _, c := range op {
		if c.Kind != file.Write && c.Kind != file.Reserve {
			continue
		}
		for _, set := range op {
			if set.Kind == file.SetAttr && set.File == c.File && set.Key == file.PolicyKey {
				return file.DecodePolicy(set.Value)
			}
		}
		return p.txn.Index.Policy(c.File)
	}
	return file.Policy{}, nil
}

// Clone implements [file.Stack]. It drains the cache, and then changes the target
// beneath it. The two spans must not overlap.
func (p *Pool) Clone(c file.Clone, op []file.Change) error {
	p.mover.Count()
	return p.reclaiming(func(bool) error { return p.files.Clone(c, op) })
}

// NewID implements [file.Stack]. Each number is higher than all before it.
func (p *Pool) NewID(volume file.VolumeID) (file.ID, error) {
	if err := cmp.Or(p.txn.Writable(), p.txn.Index.Catalog().Writable(volume)); err != nil {
		return file.ID{}, err
	}
	number, err := p.txn.NewNumber()
	if err != nil {
		return file.ID{}, err
	}
	return file.ID{Volume: volume, Number: number}, nil
}

// Read implements [file.Store].
func (p *Pool) Read(id file.ID, first file.Block, blocks [][]byte, cause file.Cause) error {
	p.mover.Count()
	return p.files.Read(id, first, blocks, cause)
}

// NextData implements [file.Store].
func (p *Pool) NextData(id file.ID, within file.Span) (run file.Span, err error) {
	return p.files.NextData(id, within)
}

// Seeks implements [file.Locator].
func (p *Pool) Seeks(id file.ID, block file.Block) bool { return p.files.Seeks(id, block) }

// Stat implements [file.Store].
func (p *Pool) Stat(id file.ID) (file.Info, error) { return p.txn.Index.Stat(id) }

// GetAttr implements [file.Store].
func (p *Pool) GetAttr(id file.ID, key file.Key) ([]byte, error) {
	if key == file.DevicesKey {
		var set chunk.Devices
		err := p.files.Chunks(id, file.Whole(), func(_ index.Range, placements []*chunk.Placement) error {
			for _, pl := range placements {
				set |= pl.Devices() | pl.CachedOn()
			}
			return nil
		})
		return []byte(p.txn.Devices.View().Names(set)), err
	}
	value, found, err := p.txn.Index.Attr(id, key)
	if found || err != nil {
		return value, err
	}
	f, err := p.txn.Index.File(id)
	switch {
	case err != nil:
		return nil, err
	case key == file.TypeKey:
		return []byte(f.Type.String()), nil
	}
	return nil, file.ErrNoAttr
}

// ListAttrs implements [file.Store].
func (p *Pool) ListAttrs(id file.ID, from, to file.Key, limit int) ([]file.Attr, error) {
	attrs, err := p.txn.Index.Attrs(id, from, to, limit)
	if err == nil && len(attrs) == 0 {
		_, err = p.txn.Index.File(id)
	}
	return attrs, err
}

// List implements [file.Store].
func (p *Pool) List(from file.ID, limit int) (ids []file.ID, err error) {
	err = p.txn.Index.Files(from, func(id file.ID, _ index.File) error {
		if id.Volume != from.Volume || len(ids) >= limit {
			return index.Stop
		}
		ids = append(ids, id)
		return nil
	})
	return ids, err
}

// Space implements [file.Stack].
func (p *Pool) Space(volume file.VolumeID, policy file.Policy) (file.Space, error) {
	return p.txn.Space.Space(volume, policy), nil
}

// Resolve implements [file.Stack].
func (p *Pool) Resolve(volume file.VolumeID, policy file.Policy) (file.Policy, error) {
	return placer.Resolve(p.txn.Devices.View(), p.txn.Index.Catalog().WithDefaults(volume, policy))
}
