// Package config holds the tiering settings of a pool, and the policies that they may name.
//
// # Locking
//
// Store.updating is held while new settings are stored in the pool. Readers take no
// lock, so they never wait for that I/O.
package config

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/physical"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/settings"
	"loris/plugins/internal/value"
	"loris/plugins/migrate"
)

// prefix sets tiering's settings apart from the pool's others.
const prefix = "tier."

// Pool is where the settings are stored.
type Pool interface {
	Label() physical.Label
	Settings() (map[string]string, error)
	SetSettings(map[string]string) error
}

// Policy is a policy with a plugin for each role.
type Policy struct {
	value.Spec
	plan.Roles
	Migrator migrate.Migrator
}

// Off reports whether the policy moves nothing.
func (p Policy) Off() bool { return p.New == nil }

// Caches reports whether the policy lets the pool make cached copies.
func (p Policy) Caches() bool { return !p.Off() && !p.ByFile }

// Store holds the current settings. It is safe for concurrent use.
type Store struct {
	pool     Pool
	readOnly bool
	policies map[string]Policy

	updating sync.Mutex
	current  atomic.Pointer[settings.Settings]
}

// Load reads the settings of a pool. It ignores a value that it cannot read, such as
// the name of a policy that a newer Loris has stored.
func Load(pool Pool, readOnly bool, policies map[string]Policy, log *slog.Logger) (*Store, error) {
	stored, err := pool.Settings()
	if err != nil {
		return nil, fmt.Errorf("reading the tiering settings: %w", err)
	}
	s := &Store{pool: pool, readOnly: readOnly, policies: policies}
	current := settings.Defaults()
	for key := range current.Text() {
		text, set := stored[prefix+key]
		if !set {
			continue
		}
		next, err := current.With(map[string]string{key: text}, s.policyNames())
		if err != nil {
			log.Warn("a stored tiering setting is ignored", "cause", err)
			continue
		}
		current = next
	}
	s.current.Store(&current)
	return s, nil
}

func (s *Store) policyNames() []string { return slices.Sorted(maps.Keys(s.policies)) }

// Settings returns the current settings.
func (s *Store) Settings() settings.Settings { return *s.current.Load() }

// Current returns the current settings, and the policy that they name.
func (s *Store) Current() (settings.Settings, Policy) {
	current := s.Settings()
	return current, s.policies[current.Policy]
}

// Set changes some settings and stores them in the pool. If it fails, nothing changes.
func (s *Store) Set(changes map[string]string) error {
	s.updating.Lock()
	defer s.updating.Unlock()
	next, err := s.Settings().With(changes, s.policyNames())
	if err != nil {
		return err
	}
	if err := s.Writable(); err != nil {
		return err
	}
	// What has never been set is not stored, so that it follows the defaults.
	stored, text := map[string]string{}, next.Text()
	for given := range changes {
		key := settings.Plain(given)
		stored[prefix+key] = text[key]
	}
	if err := s.pool.SetSettings(stored); err != nil {
		return err
	}
	s.current.Store(&next)
	return nil
}

// ReadOnly reports whether tiering must leave the pool unchanged.
func (s *Store) ReadOnly() bool { return s.readOnly }

// Writable returns the error for a change to a read-only pool, or nil.
func (s *Store) Writable() error {
	if s.readOnly {
		return fmt.Errorf("pool %s is %w", s.pool.Label().PoolName, file.ErrReadOnly)
	}
	return nil
}
