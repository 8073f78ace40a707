package object

import (
	"fmt"

	"loris/file"
	"loris/internal/lib/precheck"
	"loris/internal/lib/wire"
	"loris/physical/object/internal/format"
)

// batchLen is how many entries are collected before they are changed.
const batchLen = 256

func (m *module) Apply(op []file.Change) error {
	return m.write(func() error {
		if err := precheck.Operation(op, m.Stat); err != nil {
			return err
		}
		if need := needs(op); need > 0 && need > m.vacant()-m.reserve()/16 {
			return fmt.Errorf("the bucket holds as much as its size allows: %w", file.ErrNoSpace)
		}
		for i := range op {
			if err := m.change(&op[i]); err != nil {
				return err
			}
			m.changed = m.changed || m.tree.Dirty() > 0 || len(m.freed) > 0 || m.open.blocks() > 0
			if err := m.spill(); err != nil {
				return err
			}
		}
		return m.applyFrees()
	})
}

// needs returns about how many blocks an operation adds.
func needs(op []file.Change) file.Block {
	var size int64
	for i := range op {
		switch c := &op[i]; c.Kind {
		case file.Write:
			size += c.Span.Len().Bytes()
		case file.Create, file.SetAttr:
			size += 2 * int64(format.FileKeyLen+len(c.Key)+len(c.Value))
		}
	}
	return file.BlocksFor(size)
}

func (m *module) change(c *file.Change) error {
	switch c.Kind {
	case file.Create:
		return m.putHeader(c.File, file.Info{})
	case file.Delete:
		return m.delete(c.File)
	case file.Write:
		return m.store(c.File, c.Span.Start, c.Blocks)
	case file.Punch:
		return m.remap(c.File, c.Span, nil)
	case file.Resize:
		info, err := m.Stat(c.File)
		if err != nil {
			return err
		}
		info.Size = c.Size
		return m.putHeader(c.File, info)
	case file.SetAttr:
		return m.tree.Put(format.AttrKey(c.File, c.Key), c.Value)
	case file.RemoveAttr:
		return m.tree.Delete(format.AttrKey(c.File, c.Key))
	}
	return nil
}

func (m *module) putHeader(id file.ID, info file.Info) error {
	return m.tree.Put(format.FileKey(id, format.Header), wire.EncodeHeader(info))
}

func (m *module) delete(id file.ID) error {
	if err := m.remap(id, file.Whole(), nil); err != nil {
		return err
	}
	return scan(m.tree, format.FileKey(id, format.Header), format.FileKey(id, format.Extents), func(key, _ []byte) (bool, error) {
		return true, m.tree.Delete(key)
	})
}

// remap makes a span of a file a hole, or gives it an extent that fills it.
func (m *module) remap(id file.ID, span file.Span, next *format.Extent) error {
	m.entries.Lock()
	defer m.entries.Unlock()
	info, err := m.Stat(id)
	for more := info.Blocks > 0; more && err == nil; {
		var old []format.Extent
		old, err = m.extents(id, span, batchLen)
		for _, e := range old {
			if err == nil {
				info.Blocks -= e.Span().Intersect(span).Len()
				err = m.cut(id, e, span)
			}
		}
		more = len(old) == batchLen
	}
	if err == nil && next != nil {
		info.Blocks += span.Len()
		err = m.putExtent(id, *next)
	}
	if err != nil {
		return err
	}
	return m.putHeader(id, info)
}

// cut frees the part of an extent that lies in a span.
func (m *module) cut(id file.ID, e format.Extent, span file.Span) (err error) {
	m.free(e.Pack, e.Span().Intersect(span).Len())
	if e.First < span.Start {
		err = m.putExtent(id, e.Within(file.Span{End: span.Start}))
	} else {
		err = m.tree.Delete(format.ExtentKey(id, e.First))
	}
	if err == nil && e.Span().End > span.End {
		err = m.putExtent(id, e.Within(file.Span{Start: span.End, End: file.MaxBlock}))
	}
	return err
}

func (m *module) putExtent(id file.ID, e format.Extent) error {
	return m.tree.Put(format.ExtentKey(id, e.First), e.Value())
}
