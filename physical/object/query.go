package object

import (
	"fmt"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/physical/object/internal/format"
)

func (m *module) Stat(id file.ID) (file.Info, error) {
	value, found, err := m.tree.Get(format.FileKey(id, format.Header))
	if err != nil {
		return file.Info{}, broken(err)
	}
	if !found {
		return file.Info{}, fmt.Errorf("%v: %w", id, file.ErrNotFound)
	}
	info, err := wire.DecodeHeader(value)
	return info, broken(err)
}

// extents returns the first limit extents that overlap a span, whole. The caller
// holds the lock, or is the writer.
func (m *module) extents(id file.ID, span file.Span, limit int) (found []format.Extent, err error) {
	span = span.Intersect(file.Whole())
	if span.Empty() {
		return nil, nil
	}
	from := format.ExtentKey(id, max(0, span.Start-format.MaxExtentBlocks+1))
	err = scan(m.tree, from, format.ExtentKey(id, span.End), func(key, value []byte) (bool, error) {
		e, err := m.codec.DecodeExtent(key, value)
		if err == nil && e.Span().End > span.Start {
			found = append(found, e)
		}
		return len(found) < limit, err
	})
	return found, broken(err)
}

// lookUp is extents for a reader, and cuts them to the span.
func (m *module) lookUp(id file.ID, span file.Span, limit int) ([]format.Extent, error) {
	m.entries.RLock()
	defer m.entries.RUnlock()
	if _, err := m.Stat(id); err != nil {
		return nil, err
	}
	found, err := m.extents(id, span, limit)
	for i, e := range found {
		found[i] = e.Within(span)
	}
	return found, err
}

func (m *module) NextData(id file.ID, within file.Span) (file.Span, error) {
	found, err := m.lookUp(id, within, 1)
	if err != nil || len(found) == 0 {
		return file.Span{}, err
	}
	return found[0].Span(), nil
}

func (m *module) GetAttr(id file.ID, key file.Key) ([]byte, error) {
	if _, err := m.Stat(id); err != nil {
		return nil, err
	}
	value, found, err := m.tree.Get(format.AttrKey(id, key))
	if err == nil && !found {
		return nil, file.ErrNoAttr
	}
	return value, broken(err)
}

func (m *module) ListAttrs(id file.ID, from, to file.Key, limit int) (attrs []file.Attr, err error) {
	if _, err := m.Stat(id); err != nil || limit <= 0 {
		return nil, err
	}
	err = m.tree.Scan(format.AttrKey(id, from), format.AttrKey(id, to), func(key, value []byte) bool {
		attrs = append(attrs, file.Attr{Key: file.Key(key[format.FileKeyLen:]), Value: value})
		return len(attrs) < limit
	})
	return attrs, broken(err)
}

func (m *module) List(from file.ID, limit int) ([]file.ID, error) {
	return m.list(from, format.FileKey(file.ID{Volume: from.Volume, Number: 1<<64 - 1}, format.Attributes), limit)
}

func (m *module) Files(from file.ID, limit int) ([]file.ID, error) { return m.list(from, nil, limit) }

// list hops from one file's header to the next.
func (m *module) list(from file.ID, to []byte, limit int) (ids []file.ID, err error) {
	for at := format.FileKey(from, format.Header); at != nil && err == nil && len(ids) < limit; {
		start := at
		at = nil
		err = scan(m.tree, start, to, func(key, _ []byte) (bool, error) {
			id, part, err := format.DecodeFileKey(key)
			at = format.FileKey(id, format.Extents+1)
			if err == nil && part == format.Header {
				ids = append(ids, id)
			}
			return false, err
		})
	}
	return ids, broken(err)
}
