package settings

import (
	"errors"
	"sync/atomic"
)

// prefix sets these settings apart from the others in the index.
const prefix = "pool."

// Current holds the settings in force. The zero Current holds the defaults. It is safe
// for concurrent use.
type Current struct{ values atomic.Pointer[Values] }

// Get returns the settings.
func (c *Current) Get() Values {
	if v := c.values.Load(); v != nil {
		return *v
	}
	return Defaults()
}

// Load puts the settings among the index's in force. One that cannot be read, as a newer
// Loris may have stored it, keeps its default, and the error tells of it.
func (c *Current) Load(stored map[string]string) (ignored error) {
	values := Defaults()
	for key := range values.keys() {
		text, set := stored[prefix+key]
		if !set {
			continue
		}
		next, err := values.With(map[string]string{key: text})
		if err == nil {
			values = next
		}
		ignored = errors.Join(ignored, err)
	}
	c.values.Store(&values)
	return ignored
}

// Change checks some changes, has put store each in the index, and puts them in force.
// What has never been set is not stored, so that it follows the defaults. Calls must not overlap.
func (c *Current) Change(changes map[string]string, put func(name, value string) error) error {
	next, err := c.Get().With(changes)
	if err != nil {
		return err
	}
	text := next.Text()
	for given := range changes {
		key := plain(given)
		if err := put(prefix+key, text[key]); err != nil {
			return err
		}
	}
	c.values.Store(&next)
	return nil
}
