package core

import (
	"fmt"
	"sync"

	"loris/file"
	"loris/internal/lib/precheck"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
)

const (
	// maxPiece bounds the extents that one piece of a write replaces.
	maxPiece = 16 * maxExtent
	// overlapBlocks is enough data to pay for summing it on another goroutine.
	overlapBlocks = 128
)

// placed is a part of a write that has its space.
type placed struct {
	extent
	change   int // its index in the operation
	blocks   [][]byte
	scatters bool
}

// Apply implements [file.Store]. It puts the data where nothing refers to it
// yet, and only then changes the tree.
func (m *Module) Apply(op []file.Change) error {
	var writes []placed
	return m.change(func() (err error) {
		err = precheck.Operation(op, m.Stat)
		if err == nil {
			writes, err = m.allocate(op)
		}
		return err
	}, func() error {
		if err := m.writeData(writes); err != nil {
			return err
		}
		for i := range op {
			n := 0
			for n < len(writes) && writes[n].change == i {
				n++
			}
			if err := m.applyChange(&op[i], writes[:n]); err != nil {
				return err
			}
			writes = writes[n:]
		}
		return nil
	})
}

// measure returns the data that an operation adds, and the bytes of its entries.
func (m *Module) measure(op []file.Change) (data file.Block, entryBytes int64) {
	for i := range op {
		switch c := &op[i]; {
		case c.Kind == file.Create:
			entryBytes += headerBytes
		case c.Kind == file.SetAttr:
			entryBytes += int64(attrBytes + len(c.Key) + len(c.Value))
		case c.Kind == file.Write && !c.Span.Empty():
			data += c.Span.Len()
			entryBytes += m.runBytes(1, c.Span.Len())
		}
	}
	return data, entryBytes
}

// allocate takes the space for an operation's writes, or refuses it.
func (m *Module) allocate(op []file.Change) (writes []placed, err error) {
	data, entryBytes := m.measure(op)
	if err := m.admit(data, entryBytes); err != nil {
		return nil, err
	}
	breaks := 0
	for i := range op {
		if c := &op[i]; c.Kind == file.Write && !c.Span.Empty() {
			before := len(writes)
			writes, err = m.allocateWrite(writes, c, i)
			if err != nil {
				return nil, err
			}
			breaks += len(writes) - before - 1
		}
	}
	// Only now is it known into how many extents the free space cuts the data.
	refusal := m.admit(0, entryBytes+m.runBytes(breaks, 0))
	if refusal == nil {
		return writes, nil
	}
	for _, w := range writes {
		if err := m.space.Free(w.Run()); err != nil {
			return nil, err
		}
	}
	return nil, refusal
}

func (m *Module) allocateWrite(writes []placed, c *file.Change, index int) ([]placed, error) {
	for rest := c.Span; !rest.Empty(); {
		grant, err := m.policy.Data(Want{c.File, rest})
		if err == nil {
			err = m.take(grant.Run)
		}
		if err != nil {
			return nil, err
		}
		for !grant.Empty() {
			n := min(grant.Len(), maxPiece)
			e := extent{Span: file.Span{Start: rest.Start, End: rest.Start + n}, addr: grant.Start}
			writes = append(writes, placed{e, index, c.Blocks[e.Start-c.Span.Start:][:n], grant.Scatters})
			rest.Start, grant.Start = e.End, e.Run().End
		}
	}
	return writes, nil
}

// writeData writes the blocks, and fills in their checksums.
func (m *Module) writeData(writes []placed) error {
	if m.cipher != nil && len(writes) > 0 {
		return m.writeSealed(writes)
	}
	total := 0
	transfers := make([]transfer, len(writes))
	for i, w := range writes {
		transfers[i], total = transfer{w.addr, w.blocks}, total+len(w.blocks)
	}
	sum := func() {
		sums := make([]byte, 0, total*sumLen)
		for i := range writes {
			writes[i].sums = appendSums(sums, writes[i].blocks)
			sums = writes[i].sums[len(writes[i].sums):]
		}
	}
	var summing sync.WaitGroup
	defer summing.Wait()
	if total < overlapBlocks {
		sum()
	} else {
		summing.Go(sum)
	}
	return m.disk.write(transfers)
}

func (m *Module) applyChange(c *file.Change, writes []placed) (err error) {
	switch c.Kind {
	case file.Create:
		err = m.tree.Put(fileKey(c.File, headerPart), wire.EncodeHeader(file.Info{}))
	case file.Delete:
		err = m.delete(c.File)
	case file.Write:
		err = m.mapWrites(c.File, writes)
	case file.Punch:
		err = m.punchFile(c.File, c.Span)
	case file.Resize:
		err = m.editHeader(c.File, func(info *file.Info) { info.Size = c.Size })
	case file.SetAttr:
		err = m.tree.Put(attrKey(c.File, c.Key), c.Value)
	case file.RemoveAttr:
		err = m.tree.Delete(attrKey(c.File, c.Key))
	case file.Reserve, file.Touch:
	}
	if err != nil {
		return err
	}
	return m.spill()
}

func (m *Module) mapWrites(id file.ID, writes []placed) error {
	var added file.Block
	for _, w := range writes {
		dropped, err := m.put(id, w.extent)
		if err == nil && w.scatters {
			err = m.mark(id, w.Span)
		}
		if err != nil {
			return err
		}
		added += w.Len() - dropped
		m.Earn(w.Len() + dropped)
	}
	return m.addBlocks(id, added)
}

func (m *Module) punchFile(id file.ID, span file.Span) error {
	dropped, err := m.punch(id, span)
	if err != nil {
		return err
	}
	return m.addBlocks(id, -dropped)
}

func (m *Module) addBlocks(id file.ID, n file.Block) error {
	if n == 0 {
		return nil
	}
	return m.editHeader(id, func(info *file.Info) { info.Blocks += n })
}

func (m *Module) editHeader(id file.ID, edit func(*file.Info)) error {
	info, err := m.Stat(id)
	if err != nil {
		return err
	}
	edit(&info)
	if info.Blocks < 0 || info.Blocks > file.MaxBlock {
		return fmt.Errorf("file %v is %w: its count of blocks is wrong", id, file.ErrCorrupt)
	}
	return m.tree.Put(fileKey(id, headerPart), wire.EncodeHeader(info))
}

// delete removes the header first, so that no reader sees the file emptied.
func (m *Module) delete(id file.ID) error {
	if err := m.tree.Delete(fileKey(id, headerPart)); err != nil {
		return err
	}
	if _, err := m.punch(id, file.Whole()); err != nil {
		return err
	}
	if err := m.deleteAll(fileKey(id, attrPart)); err != nil {
		return err
	}
	return m.deleteAll(idKey(markTag, id))
}

// deleteAll removes the entries whose keys have a prefix.
func (m *Module) deleteAll(prefix []byte) error {
	var failure error
	err := m.tree.Scan(prefix, tree.After(prefix), func(key, _ []byte) bool {
		failure = m.tree.Delete(key)
		if failure == nil {
			failure = m.spill()
		}
		return failure == nil
	})
	if err != nil {
		return err
	}
	return failure
}
