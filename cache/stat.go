package cache

import (
	"errors"
	"fmt"

	"loris/file"
)

// Stat implements [file.Store].
func (c *Cache) Stat(id file.ID) (info file.Info, err error) {
	err = c.with(id, func(e *entry) error {
		err := c.settleReserved(e)
		if info = e.info; !e.exists {
			return file.ErrNotFound
		}
		return err
	})
	return info, err
}

// with runs use on the entry of a file that exists, with Cache.mu held.
func (c *Cache) with(id file.ID, use func(*entry) error) error {
	if err := c.enter(); err != nil {
		return err
	}
	defer c.leave()
	e := c.entries.pin(id)
	defer c.entries.unpin(e)
	if err := c.load(e); err != nil {
		return err
	}
	for e.exists {
		// A drain that deletes a file and creates it again hides it for a moment.
		version := e.version
		if err := use(e); version == e.version || !errors.Is(err, file.ErrNotFound) {
			return err
		}
	}
	return fmt.Errorf("%v: %w", id, file.ErrNotFound)
}

// load gives an entry its state.
func (c *Cache) load(e *entry) (err error) {
	if e.loaded {
		return nil
	}
	var info file.Info
	c.unlocked(func() { info, err = c.backing.Stat(e.id) })
	switch {
	case e.loaded: // by another call, which may have changed the file since
	case err == nil:
		e.state = state{exists: true, info: info}
		if info.Blocks > 0 {
			e.dataEnd = file.MaxBlock
		}
	case !errors.Is(err, file.ErrNotFound):
		return err
	}
	e.loaded = true
	return nil
}

// settleReserved asks the backing, which alone knows which holes are reserved,
// once it has seen all changes to the file.
func (c *Cache) settleReserved(e *entry) (err error) {
	if !e.reservedGuess || e.dirty() {
		return nil
	}
	var info file.Info
	version := e.version
	c.unlocked(func() { info, err = c.backing.Stat(e.id) })
	if err == nil && version == e.version {
		e.info.Reserved, e.reservedGuess = info.Reserved, false
	}
	return err
}
