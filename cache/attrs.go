package cache

import (
	"bytes"
	"errors"
	"slices"

	"loris/file"
)

const (
	// hotAttrs is how many attributes an entry keeps: enough for those that
	// naming reads on every request to outlast the lookups in a folder.
	hotAttrs = 6
	// hotValueLen is the longest value that an entry keeps.
	hotValueLen = 512
)

// rememberAttr makes a an entry's most recently used attribute.
func (t *entryTable) rememberAttr(e *entry, a attr) {
	i := slices.IndexFunc(e.hot, func(h attr) bool { return h.key == a.key })
	if i < 0 && len(e.hot) == hotAttrs {
		i = hotAttrs - 1
	}
	if i >= 0 {
		t.bytes -= hotAttrCost + e.hot[i].bytes()
		e.hot = slices.Delete(e.hot, i, i+1)
	}
	if len(a.value) <= hotValueLen {
		t.bytes += hotAttrCost + a.bytes()
		e.hot = slices.Insert(e.hot, 0, a)
	}
}

func (t *entryTable) forgetAttrs(e *entry) {
	for _, a := range e.hot {
		t.bytes -= hotAttrCost + a.bytes()
	}
	e.hot = nil
}

// GetAttr implements [file.Store].
func (c *Cache) GetAttr(id file.ID, key file.Key) (value []byte, err error) {
	err = c.with(id, func(e *entry) error {
		if key == file.DevicesKey || key == file.TypeKey {
			value, err = c.computedAttr(e, key)
		} else {
			value, err = c.getAttr(e, key)
		}
		return err
	})
	return value, err
}

func (c *Cache) getAttr(e *entry, key file.Key) (value []byte, err error) {
	version := e.version
	if err := c.writeBackRiders(e); err != nil {
		return nil, err
	}
	a, known := c.cachedAttr(e, key)
	if !known {
		c.unlocked(func() { value, err = c.backing.GetAttr(e.id, key) })
		if err != nil && !errors.Is(err, file.ErrNoAttr) {
			return nil, err
		}
		a = attr{key, bytes.Clone(value), err != nil}
	}
	if version == e.version {
		c.entries.rememberAttr(e, a)
	}
	if a.absent {
		return nil, file.ErrNoAttr
	}
	return a.value, nil
}

func (c *Cache) cachedAttr(e *entry, key file.Key) (a attr, known bool) {
	for _, a := range e.hot {
		if a.key == key {
			return a, true
		}
	}
	for _, d := range e.deltas() {
		if d == nil {
			continue
		}
		if item, found := d.batch.attrs.Get(batchAttr{e.id, attr{key: key}}); found {
			return item.attr, true
		}
		if d.created {
			return attr{key: key, absent: true}, true
		}
	}
	return attr{}, false
}

// computedAttr returns an attribute that depends on where the file lies.
func (c *Cache) computedAttr(e *entry, key file.Key) (value []byte, err error) {
	if key == file.TypeKey && e.isNew() {
		return []byte(file.Unknown.String()), nil
	}
	if err := c.writeBack(e); err != nil {
		return nil, err
	}
	if e.isNew() {
		return nil, nil // on no device, as the pool takes no writes
	}
	c.unlocked(func() { value, err = c.backing.GetAttr(e.id, key) })
	return value, err
}
