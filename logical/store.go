package logical

import (
	"cmp"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/precheck"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

var _ file.Backing = (*Pool)(nil)

// Apply implements [file.Store], for a pool that has no cache above it.
func (p *Pool) Apply(op []file.Change) error {
	if err := cmp.Or(p.accepts(op), precheck.Operation(op, p.Stat)); err != nil {
		return err
	}
	policy, err := p.policyFor(op)
	if err != nil {
		return err
	}
	for last, more := false, true; ; last = true {
		var refusal error
		err = p.write(func() error {
			if refusal = p.Admit(op, policy, last); refusal != nil {
				return nil //nolint:nilerr // A refusal is no reason to stop the pool.
			}
			return p.drain(single(op), false)
		})
		if err != nil || !more || !errors.Is(refusal, file.ErrNoSpace) {
			return errors.Join(err, refusal)
		}
		if more, err = p.Reclaim(); err != nil {
			return err
		}
	}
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
		return p.index.Policy(c.File)
	}
	return file.Policy{}, nil
}

// NewID implements [file.Stack].
func (p *Pool) NewID(volume file.VolumeID) (file.ID, error) {
	if err := cmp.Or(p.writable(), takesChanges(p.index.Catalog(), volume)); err != nil {
		return file.ID{}, err
	}
	number := file.Number(p.nextNumber.Add(1) - 1)
	if number > file.MaxNumber {
		return file.ID{}, fmt.Errorf("the pool has used all its file numbers: %w", file.ErrNoSpace)
	}
	return file.ID{Volume: volume, Number: number}, nil
}

// Stat implements [file.Store].
func (p *Pool) Stat(id file.ID) (file.Info, error) {
	f, err := p.index.File(id)
	return f.Info, err
}

// GetAttr implements [file.Store].
func (p *Pool) GetAttr(id file.ID, key file.Key) ([]byte, error) {
	if key == file.DevicesKey {
		var set cell.Devices
		err := p.layers(id, file.Whole(), func(_ index.Range, placements []*cell.Placement) error {
			for _, pl := range placements {
				set |= pl.Devices()
			}
			return nil
		})
		return []byte(p.view.Load().names(set)), err
	}
	value, found, err := p.index.Attr(id, key)
	if found || err != nil {
		return value, err
	}
	f, err := p.index.File(id)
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
	attrs, err := p.index.Attrs(id, from, to, limit)
	if err == nil && len(attrs) == 0 {
		_, err = p.index.File(id)
	}
	return attrs, err
}

// List implements [file.Store].
func (p *Pool) List(from file.ID, limit int) (ids []file.ID, err error) {
	err = p.index.Files(from, func(id file.ID, _ index.File) error {
		if id.Volume != from.Volume || len(ids) >= limit {
			return index.Stop
		}
		ids = append(ids, id)
		return nil
	})
	return ids, err
}
