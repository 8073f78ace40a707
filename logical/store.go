package logical

import (
	"errors"
	"fmt"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/precheck"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

var _ file.Backing = (*Pool)(nil)

// Apply implements [file.Store], for a pool that has no cache above it.
func (p *Pool) Apply(op []file.Change) error {
	if err := precheck.Operation(op, p.Stat); err != nil {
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
	if err := p.writable(); err != nil {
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

func (p *Pool) dropsOf(id file.ID) *atomic.Uint64 { return &p.drops[int(id.Number)%len(p.drops)] }

// look runs a read of a file's data or placements, first without a lock.
func (p *Pool) look(id file.ID, read func(locked bool) error) error {
	drops := p.dropsOf(id)
	before := drops.Load() + p.recodes.Load()
	err := read(false)
	if (err == nil || errors.Is(err, file.ErrNotFound)) && before == drops.Load()+p.recodes.Load() {
		return err
	}
	p.stable.RLock()
	defer p.stable.RUnlock()
	return read(true)
}

// Read implements [file.Store].
func (p *Pool) Read(id file.ID, first file.Block, blocks [][]byte, _ file.Cause) error {
	p.requests.Add(1)
	span := file.Span{Start: first, End: first + file.Block(len(blocks))}
	if first < 0 {
		return fmt.Errorf("a negative block: %w", file.ErrInvalid)
	}
	return p.look(id, func(locked bool) error {
		sheets, err := p.sheetsFor(id, span, blocks)
		if err != nil {
			return err
		}
		how := directly
		if locked {
			how = again
		}
		if err := p.fill(sheets, how); err != nil {
			return err
		}
		return p.review(id, span, sheets)
	})
}

// sheetsFor returns sheets that read a span's data into blocks, and clears the holes.
func (p *Pool) sheetsFor(id file.ID, span file.Span, blocks [][]byte) (sheets []*sheet, err error) {
	done := span.Start
	clearUpTo := func(b file.Block) {
		for ; done < b; done++ {
			clear(blocks[done-span.Start])
		}
	}
	err = p.index.Ranges(id, span, func(r index.Range) error {
		pl, err := p.index.PlacementOf(r)
		if pl == nil {
			return err
		}
		data := pl.Data.And(r.Cell.Within(span))
		s := newSheet(pl, data, nil)
		for i := range data.All() {
			clearUpTo(r.Cell.Block(i))
			s.wantBlock(i, blocks[done-span.Start])
			done++
		}
		sheets = append(sheets, s)
		return nil
	})
	if clearUpTo(span.End); err == nil && len(sheets) == 0 {
		_, err = p.index.File(id)
	}
	return sheets, err
}

// review has the bad copies that a read met repaired, and says whether it failed.
func (p *Pool) review(id file.ID, span file.Span, sheets []*sheet) (err error) {
	for _, s := range sheets {
		if len(s.bad) > 0 {
			p.repairCell(s.ID, s.bad)
		}
		for shard := range s.Coding.DataShards() {
			// Rows beyond the span may have been wanted, but only to rebuild others.
			if state := s.shards[shard]; state.wanted != state.good {
				kind := file.ErrIO
				if len(s.bad) > 0 {
					kind = file.ErrCorrupt
				}
				err = fmt.Errorf("file %v has no good copy of bytes between %d and %d: %w", id, span.Start.Bytes(), span.End.Bytes(), kind)
			}
		}
	}
	return err
}

// placements visits the data of a file, cell by cell. visit may see a cell
// twice, if the file changes meanwhile.
func (p *Pool) placements(id file.ID, span file.Span, visit func(cell.Index, *cell.Placement) error) error {
	if _, err := p.index.File(id); err != nil {
		return err
	}
	return p.index.Ranges(id, span, func(r index.Range) error {
		pl, err := p.index.PlacementOf(r)
		if errors.Is(err, index.ErrDangling) {
			p.stable.RLock()
			if r, err = p.index.Range(id, r.Cell); err == nil {
				pl, err = p.index.PlacementOf(r)
			}
			p.stable.RUnlock()
		}
		if pl == nil {
			return err
		}
		return visit(r.Cell, pl)
	})
}

// longestRun bounds the work of one call of NextData.
const longestRun = 1024 * cell.Blocks

// NextData implements [file.Store].
func (p *Pool) NextData(id file.ID, within file.Span) (run file.Span, err error) {
	err = p.placements(id, within, func(at cell.Index, pl *cell.Placement) error {
		for lo, hi := range pl.Data.And(at.Within(within)).Runs() {
			switch next := at.Span(lo, hi); {
			case run.Empty():
				run = next
			case run.End == next.Start && run.Len() < longestRun:
				run.End = next.End
			default:
				return index.Stop
			}
		}
		return nil
	})
	return run, err
}

// GetAttr implements [file.Store].
func (p *Pool) GetAttr(id file.ID, key file.Key) ([]byte, error) {
	if key == file.DevicesKey {
		var set cell.Devices
		err := p.placements(id, file.Whole(), func(_ cell.Index, pl *cell.Placement) error {
			set |= pl.Devices()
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
