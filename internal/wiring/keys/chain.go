package keys

import (
	"errors"
	"fmt"
	"sync"

	"github.com/google/uuid"
	"golang.org/x/sys/unix"

	"loris/internal/lib/crypt"
)

// FileVariable is the environment variable that names a key file.
const FileVariable = "LORIS_KEY_FILE"

// ErrNoKey means that nobody can be asked for a passphrase.
var ErrNoKey = errors.New("no key was given")

// Request asks for a passphrase.
type Request struct {
	Pool string
	// New says that it is for a new slot, so a prompt asks twice.
	New bool
	// Refused counts the wrong ones that the source has given so far.
	Refused int
}

// Source returns a passphrase, which is then the caller's. After a wrong one, it either
// gives another or fails with [crypt.ErrWrongKey].
type Source func(Request) (crypt.Secret, error)

// Ask returns a passphrase that is not empty. The nil Source has none.
func (s Source) Ask(r Request) (crypt.Secret, error) {
	if s == nil {
		return nil, ErrNoKey
	}
	if err := unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0); err != nil {
		return nil, fmt.Errorf("cannot keep the key out of core dumps: %w", err)
	}
	passphrase, err := s(r)
	if err == nil && len(passphrase) == 0 {
		err = fmt.Errorf("%w: give one of at least one character", crypt.ErrEmpty)
	}
	return passphrase, err
}

// Unlocked is the key of a pool, and the slot that it came from.
type Unlocked struct {
	Key  *crypt.Key
	Slot crypt.Slot
}

// Chain unlocks pools for one command. The nil Chain has no source. It is safe for concurrent use.
type Chain struct {
	Source Source

	mu   sync.Mutex
	kept []Unlocked
}

// Keep adds the key of a new pool.
func (c *Chain) Keep(u Unlocked) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.kept = append(c.kept, u)
}

// Unlock returns the key of a pool, given the tables of some of its devices. Its errors
// name the pool and the next step.
func (c *Chain) Unlock(name string, pool uuid.UUID, tables []crypt.Slots) (Unlocked, error) {
	if c == nil {
		return Unlocked{}, locked(name, ErrNoKey)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, u := range c.kept {
		if u.Key.Pool() == pool && u.Key.Newest(tables...).Has(u.Slot) {
			return u, nil
		}
	}
	for r := (Request{Pool: name}); ; r.Refused++ {
		passphrase, err := c.Source.Ask(r)
		if err != nil {
			return Unlocked{}, locked(name, err)
		}
		key, slot, err := crypt.Unlock(pool, passphrase, tables)
		clear(passphrase)
		if err == nil {
			c.kept = append(c.kept, Unlocked{key, slot})
			return Unlocked{key, slot}, nil
		}
	}
}

func locked(pool string, cause error) error {
	if errors.Is(cause, ErrNoKey) {
		return fmt.Errorf("pool %s is locked, and %w: name a key file with --key-file or $%s, or run this on a terminal", pool, cause, FileVariable)
	}
	return fmt.Errorf("cannot unlock pool %s: %w", pool, cause)
}
