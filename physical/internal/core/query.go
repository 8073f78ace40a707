package core

import (
	"cmp"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
)

// Stat implements [file.Store].
func (m *Module) Stat(id file.ID) (file.Info, error) {
	value, found, err := m.tree.Get(fileKey(id, headerPart))
	if !found {
		return file.Info{}, cmp.Or[error](broken(err), notFound(id))
	}
	info, err := wire.DecodeHeader(value)
	return info, broken(err)
}

func (m *Module) exists(id file.ID) error {
	_, err := m.Stat(id)
	return err
}

// GetAttr implements [file.Store].
func (m *Module) GetAttr(id file.ID, name file.Key) ([]byte, error) {
	value, found, err := m.tree.Get(attrKey(id, name))
	if found || err != nil {
		return value, broken(err)
	}
	return nil, cmp.Or(m.exists(id), file.ErrNoAttr)
}

// ListAttrs implements [file.Store].
func (m *Module) ListAttrs(id file.ID, from, to file.Key, limit int) (attrs []file.Attr, err error) {
	if prefix := len(attrKey(id, "")); limit > 0 {
		err = m.tree.Scan(attrKey(id, from), attrKey(id, to), func(key, value []byte) bool {
			attrs = append(attrs, file.Attr{Key: file.Key(key[prefix:]), Value: value})
			return len(attrs) < limit
		})
	}
	err = cmp.Or(broken(err), m.exists(id))
	if err != nil {
		return nil, err
	}
	return attrs, nil
}

// List implements [file.Store].
func (m *Module) List(from file.ID, limit int) ([]file.ID, error) {
	return m.list(from, tree.After(volumeKey(fileTag, from.Volume)), limit)
}

// Files implements [physical.Module].
func (m *Module) Files(from file.ID, limit int) ([]file.ID, error) {
	return m.list(from, []byte{fileTag + 1}, limit)
}

func (m *Module) list(from file.ID, end []byte, limit int) (ids []file.ID, err error) {
	for at := idKey(fileTag, from); len(ids) < limit; {
		k, found, err := m.firstKey(at, end)
		if err != nil {
			return nil, broken(err)
		}
		if !found {
			break
		}
		if k.part == headerPart { // or else the file is being deleted
			ids = append(ids, k.file)
		}
		at = tree.After(idKey(fileTag, k.file))
	}
	return ids, nil
}

// firstKey returns the first key from one up to another.
func (m *Module) firstKey(from, to []byte) (k key, found bool, err error) {
	var bad error
	err = m.tree.Scan(from, to, func(key, _ []byte) bool {
		k, bad = decodeKey(key)
		found = true
		return false
	})
	return k, found, cmp.Or(err, bad)
}

// viewExtents returns the first limit extents of a file in a span, cut to fit it.
func (m *Module) viewExtents(id file.ID, span file.Span, limit int) (found []extent, err error) {
	span = span.Intersect(file.Whole())
	err = m.gates.view(id, func() (err error) {
		found, err = m.extents(id, span, limit)
		if err != nil {
			return err
		}
		var covered file.Block
		for i := range found {
			found[i] = found[i].clip(span)
			covered += found[i].Len()
		}
		if covered > 0 && covered == span.Len() {
			return nil
		}
		return m.exists(id)
	})
	if err != nil {
		return nil, broken(err)
	}
	return found, nil
}

// NextData implements [file.Store].
func (m *Module) NextData(id file.ID, within file.Span) (run file.Span, err error) {
	const lookAhead = 16
	found, err := m.viewExtents(id, within, lookAhead)
	for i, e := range found {
		if i == 0 {
			run = e.Span
		} else if e.Start == run.End {
			run.End = e.End
		}
	}
	return run, err
}
