package cache

import (
	"cmp"
	"errors"
	"fmt"

	"loris/file"
)

// Stat implements [file.Store].
func (c *Cache) Stat(id file.ID) (info file.Info, err error) {
	err = c.with(id, func(e *entry) error {
		err := c.refreshReserved(e)
		unsettled := c.refreshSaved(e)
		err = cmp.Or(err, c.load(e))
		if !e.exists {
			return file.ErrNotFound
		}
		info = e.info
		info.Saved, info.Unsettled = min(info.Saved, info.Blocks), unsettled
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
		err := use(e)
		if version == e.version || !errors.Is(err, file.ErrNotFound) {
			return err
		}
	}
	return fmt.Errorf("%v: %w", id, file.ErrNotFound)
}

// load gives an entry its state, once the backing is not changing the file.
func (c *Cache) load(e *entry) (err error) {
	for e.blocked || !e.loaded {
		if e.blocked {
			c.changed.Wait()
			continue
		}
		var info file.Info
		version := e.version
		c.unlocked(func() { info, err = c.backing.Stat(e.id) })
		switch {
		case e.loaded, version != e.version: // another call has overtaken this one
		case err == nil:
			e.loaded, e.state = true, state{exists: true, info: info}
			if info.Blocks > 0 {
				e.dataEnd = file.MaxBlock
			}
		case errors.Is(err, file.ErrNotFound):
			e.loaded, e.state = true, state{}
		default:
			return err
		}
	}
	return nil
}

// refreshReserved asks the backing, which alone knows which holes are reserved,
// once it has seen all changes to the file.
func (c *Cache) refreshReserved(e *entry) (err error) {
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

// refreshSaved asks the backing what compression saves, if a file is or was
// compressed, and reports whether it is such a file. Every read and write comes
// this way, so a failure only leaves the old count.
func (c *Cache) refreshSaved(e *entry) (unsettled bool) {
	if e.info.Blocks == 0 || e.info.Saved == 0 && !c.compresses(e) {
		return false
	}
	if !e.isNew() {
		var info file.Info
		var err error
		c.unlocked(func() { info, err = c.backing.Stat(e.id) })
		if err == nil {
			e.info.Saved = info.Saved
		}
	}
	return true
}

// compresses reports whether a file's policy, or else its volume's, asks for compression.
func (c *Cache) compresses(e *entry) bool {
	policy, version := e.policy, e.version
	if !e.policyKnown {
		var err error
		policy, err = c.policyOf(e)
		if err == nil && version == e.version {
			e.policy, e.policyKnown = policy, true
		}
	}
	if policy.Compress == 0 {
		// Every pool can meet this, which may not be so of the volume's other defaults.
		plain := file.Policy{RAID: file.RAID{Level: file.None, Data: 1}, Tier: file.TierAuto}
		c.unlocked(func() { policy, _ = c.backing.Resolve(e.id.Volume, plain) })
	}
	return policy.Compress == file.Zstd
}
