package plugins

import (
	"fmt"

	"loris/file"
	"loris/plugins/internal/settings"
)

// settingPrefix sets tiering's settings apart from the pool's others.
const settingPrefix = "tier."

// loadSettings passes over a value that it cannot read, such as the name of a
// policy that a newer Loris has stored.
func (e *Engine) loadSettings() error {
	stored, err := e.pool.Settings()
	if err != nil {
		return fmt.Errorf("reading the tiering settings: %w", err)
	}
	e.settings = settings.Defaults()
	for key := range e.settings.Text() {
		text, set := stored[settingPrefix+key]
		if !set {
			continue
		}
		next, err := e.settings.With(map[string]string{key: text}, e.policyNames())
		if err != nil {
			e.log.Warn("a stored tiering setting is ignored", "cause", err)
			continue
		}
		e.settings = next
	}
	return nil
}

// current returns the settings, and the policy that they name.
func (e *Engine) current() (settings.Settings, policy) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.settings, e.policies[e.settings.Policy]
}

// Settings returns every setting, in the form that [Engine.Set] takes.
func (e *Engine) Settings() map[string]string {
	s, _ := e.current()
	return s.Text()
}

// Set changes some settings, and stores them in the pool. Case and spaces do not
// matter. If a key or a value is bad, the error is a [file.ErrInvalid] and
// nothing changes.
func (e *Engine) Set(changes map[string]string) error {
	e.setting.Lock()
	defer e.setting.Unlock()
	old, _ := e.current()
	next, err := old.With(changes, e.policyNames())
	if err != nil || len(changes) == 0 {
		return err
	}
	if err := e.writable(); err != nil {
		return err
	}
	// What has never been set is not stored, so that it follows the defaults.
	stored, text := map[string]string{}, next.Text()
	for key := range changes {
		stored[settingPrefix+settings.Plain(key)] = text[settings.Plain(key)]
	}
	if err := e.pool.SetSettings(stored); err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.settings, e.stirred, e.resting = next, true, ""
	e.interrupt()
	return nil
}

func (e *Engine) writable() error {
	if e.options.ReadOnly {
		return fmt.Errorf("pool %s is %w", e.pool.Label().PoolName, file.ErrReadOnly)
	}
	return nil
}
