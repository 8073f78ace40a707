package cache

import "loris/file"

// source says where a block's contents are.
type source uint8

const (
	inBatch source = iota // in a dirty page
	inHole
	inBacking // which no drain is changing there; it may be in a clean page too
)

// locate returns the source of the first block of within, and the blocks from
// there on that share it.
func (e *entry) locate(within file.Span) (source, file.Span) {
	if within.Start >= e.dataEnd {
		return inHole, within
	}
	within.End = min(within.End, e.dataEnd)
	for _, d := range e.deltas() {
		if d == nil {
			continue
		}
		var has bool
		has, within.End = d.written.at(within)
		if has {
			return inBatch, within
		}
		has, within.End = d.punched.at(within)
		if has || d.created {
			return inHole, within
		}
	}
	return inBacking, within
}

// NextData implements [file.Store].
func (c *Cache) NextData(id file.ID, within file.Span) (run file.Span, err error) {
	err = c.with(id, func(e *entry) error {
		run, err = c.nextData(e, within.Intersect(file.Whole()))
		return err
	})
	return run, err
}

func (c *Cache) nextData(e *entry, within file.Span) (run file.Span, err error) {
	for !within.Empty() {
		source, part := e.locate(within)
		if source == inBatch || source == inBacking && e.dense() {
			return part, nil
		}
		if source == inBacking {
			c.unlocked(func() { run, err = c.backing.NextData(e.id, part) })
			if err != nil || !run.Empty() {
				return run, err
			}
		}
		within.Start = part.End
	}
	return span(within.End, within.End), nil
}

// countData returns the number of blocks in a span that hold data.
func (c *Cache) countData(e *entry, within file.Span) (n file.Block, err error) {
	if within.Start == 0 && within.End >= e.dataEnd {
		return e.info.Blocks, nil
	}
	if err := c.probeDataEnd(e); err != nil {
		return 0, err
	}
	for {
		run, err := c.nextData(e, within)
		if err != nil || run.Empty() {
			return n, err
		}
		n, within.Start = n+run.Len(), run.End
	}
}

// probeDataEnd checks once whether a file's data ends with its size, as it
// nearly always does.
func (c *Cache) probeDataEnd(e *entry) error {
	end, version := file.BlocksFor(e.info.Size), e.version
	if e.dataEndProbed || e.dataEnd <= end {
		return nil
	}
	run, err := c.nextData(e, span(end, file.MaxBlock))
	if err == nil && version == e.version {
		e.dataEndProbed = true
		if run.Empty() {
			e.dataEnd = end
		}
	}
	return err
}
