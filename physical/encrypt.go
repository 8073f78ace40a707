package physical

import (
	"errors"
	"fmt"

	"github.com/google/uuid"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/feature"
	ondisk "loris/physical/internal/label"
)

// ErrLocked means that a member is encrypted, and has not been given its key.
var ErrLocked = errors.New("it is encrypted, and locked")

// Encrypter is a [Member] that can be encrypted. While it is locked, it can tell its label
// and its slots, and be erased or reclaimed. All else fails with [ErrLocked].
type Encrypter interface {
	// Encrypt makes a newly formatted member an encrypted and unlocked one, of at least
	// [Format2]. It fails with [errors.ErrUnsupported] if the layout cannot encrypt.
	Encrypt(*crypt.Key, crypt.Slots) error
	// Unlock gives an encrypted member its pool's key, before its records are read. It does no I/O.
	Unlock(*crypt.Key) error
	// Slots returns those in the label. It does no I/O.
	Slots() crypt.Slots
	// SetSlots returns once every copy of the label durably has some slots, and no others.
	// A power cut meanwhile leaves the old ones or the new ones.
	SetSlots(crypt.Slots) error
	// LogCipher returns the cipher with which the pool must seal all that it gives to
	// WriteLog. It is the same for all members, and nil for one that is plain or locked.
	LogCipher() *crypt.Cipher
}

// encryptingLayout is a [Layout] whose modules can encrypt all that they store.
type encryptingLayout interface {
	OpenEncrypted(area Device, root Root, options Options, cipher *crypt.Cipher) (Module, error)
}

// CanEncrypt reports whether a member with a layout can be encrypted.
func CanEncrypt(layout Layout) bool {
	_, ok := layout.(encryptingLayout)
	return ok
}

// ciphers are those of an unlocked member.
type ciphers struct{ device, log *crypt.Cipher }

func (m *member) encrypted() bool { return m.label.Load().Features.Flags.Has(crypt.Feature) }

// cipher returns nil for a plain member.
func (m *member) cipher() (*crypt.Cipher, error) {
	if c := m.ciphers.Load(); c != nil {
		return c.device, nil
	}
	if m.encrypted() {
		return nil, ErrLocked
	}
	return nil, nil
}

func (m *member) Encrypt(key *crypt.Key, slots crypt.Slots) error {
	if !CanEncrypt(m.layout) {
		return fmt.Errorf("encryption is an %w for the layout %s", errors.ErrUnsupported, m.layout.Name())
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.encrypted() || !m.scanned || m.newest != nil || m.module != nil || key.Pool() != m.label.Load().Pool {
		return fmt.Errorf("%w: only a newly formatted device of the key's pool can be encrypted", file.ErrInvalid)
	}
	if err := m.storeSlots(slots); err != nil {
		return err
	}
	return m.Unlock(key)
}

func (m *member) Unlock(key *crypt.Key) error {
	l := m.label.Load()
	if !m.encrypted() || key.Pool() != l.Pool {
		return fmt.Errorf("%w: the device is not encrypted with this key", file.ErrInvalid)
	}
	m.ciphers.Store(&ciphers{key.Cipher(l.Device), key.Cipher(uuid.Nil)})
	return nil
}

func (m *member) Slots() crypt.Slots {
	slots, _ := crypt.DecodeSlots(m.label.Load().Features.Values[crypt.Feature]) // Open has refused a bad table
	return slots
}

func (m *member) SetSlots(slots crypt.Slots) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.erased:
		return errErased
	case !m.encrypted():
		return fmt.Errorf("%w: the device is not encrypted", file.ErrInvalid)
	case !m.Slots().Equal(slots):
		return m.storeSlots(slots)
	}
	// An earlier change may have been interrupted.
	if _, err := repairLabels(m.dev, m.label.Load(), true); err != nil {
		return err
	}
	return m.dev.flushInherited()
}

func (m *member) storeSlots(slots crypt.Slots) error {
	encoded := slots.Encode()
	if _, err := crypt.DecodeSlots(encoded); err != nil {
		return err
	}
	return m.rewriteLabel(func(l *ondisk.Label) {
		l.Version = max(l.Version, ondisk.Version2)
		l.Features = l.Features.With(crypt.Feature, feature.Incompatible, encoded)
	})
}

func (m *member) LogCipher() *crypt.Cipher {
	if c := m.ciphers.Load(); c != nil {
		return c.log
	}
	return nil
}

// checkEncryption refuses an encrypted label that this code cannot use.
func checkEncryption(l ondisk.Label, layout Layout) error {
	if !l.Features.Flags.Has(crypt.Feature) {
		return nil
	}
	if !CanEncrypt(layout) {
		return fmt.Errorf("%w: its layout %q cannot be encrypted here", ErrNewer, l.Layout)
	}
	_, err := crypt.DecodeSlots(l.Features.Values[crypt.Feature])
	return err
}

// openModule opens the layout's module, with the member's cipher if it has one.
func (m *member) openModule(area Device, root Root, options Options) (Module, error) {
	cipher, err := m.cipher()
	if err != nil {
		return nil, err
	}
	if cipher == nil {
		return m.layout.Open(area, root, options)
	}
	return m.layout.(encryptingLayout).OpenEncrypted(area, root, options, cipher) // Open and Encrypt have made sure
}
