package txn

import (
	"fmt"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/physical"
)

// The members encrypt all by themselves, except the intent log, whose blocks have no room for a tag.

// logCipher returns the cipher for the intent log, or nil if the member is plain or locked.
func logCipher(m physical.Member) *crypt.Cipher {
	if e, ok := m.(physical.Encrypter); ok {
		return e.LogCipher()
	}
	return nil
}

// checkEncryption refuses a member that is not encrypted as its pool is, or is locked.
func (c Config) checkEncryption(m physical.Member) error {
	switch label := m.Label(); {
	case label.Encrypted != c.Pool.Encrypted:
		return fmt.Errorf("%w: a pool's devices must all be encrypted, or none", file.ErrInvalid)
	case label.Encrypted && logCipher(m) == nil:
		return fmt.Errorf("%w: device %.8s: %w", file.ErrInvalid, label.Device, physical.ErrLocked)
	}
	return nil
}
