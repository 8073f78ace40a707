package file

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Setting names one value of a policy, as in the xattr user.loris.SETTING.
type Setting string

// The settings of a policy.
const (
	SettingRAID       Setting = "raid"
	SettingStripe     Setting = "stripe"
	SettingTier       Setting = "tier"
	SettingImportance Setting = "importance"
	SettingCompress   Setting = "compress"
)

// Settings returns every setting. A policy's encoding depends on the order.
func Settings() []Setting {
	return []Setting{SettingRAID, SettingStripe, SettingTier, SettingImportance, SettingCompress}
}

// Importance is a weight on a file's value. The values are stored on disk.
type Importance uint8

// The importances. The zero Importance means "not set".
const (
	Low Importance = iota + 1
	Normal
	High
)

func importanceNames() []string { return []string{"", "low", "normal", "high"} }

func (i Importance) String() string { return importanceNames()[min(i, High)] }

// Compression is a way to compress a file's data. The values are stored on disk.
type Compression uint8

// The compressions. The zero Compression means "not set".
const (
	Uncompressed Compression = iota + 1
	Zstd
)

func compressionNames() []string { return []string{"", "none", "zstd"} }

func (c Compression) String() string { return compressionNames()[min(c, Zstd)] }

// TierAuto is the tier that leaves the choice of device to Loris.
const TierAuto = "auto"

const (
	maxStripe  = 1 << 30
	maxTierLen = 255
)

// Policy is what a user has asked for a file. A zero field is not set.
type Policy struct {
	RAID       RAID
	Stripe     Block  // of a file that go to one device before the next
	Tier       string // TierAuto, a class or a device's name
	Importance Importance
	Compress   Compression

	own uint8 // one bit for each setting that was made on the file itself
}

func (s Setting) bit() uint8 {
	if i := slices.Index(Settings(), s); i >= 0 {
		return 1 << i
	}
	return 0
}

// Owns reports whether a setting was made on the file itself, not inherited.
func (p Policy) Owns(s Setting) bool { return p.own&s.bit() != 0 }

// Inherited returns the policy of a new file in a folder with policy p.
func (p Policy) Inherited() Policy {
	p.own = 0
	return p
}

// Get returns the text of a setting, or "" if it is not set.
func (p Policy) Get(s Setting) string {
	switch s {
	case SettingRAID:
		return p.RAID.String()
	case SettingStripe:
		if p.Stripe > 0 {
			return fmt.Sprintf("%dK", p.Stripe.Bytes()>>10)
		}
	case SettingTier:
		return p.Tier
	case SettingImportance:
		return p.Importance.String()
	case SettingCompress:
		return p.Compress.String()
	}
	return ""
}

// With returns p with a setting made from text. It checks the form alone;
// [Stack.Resolve] checks the policy against a pool.
func (p Policy) With(s Setting, text string) (Policy, error) {
	word := strings.ToLower(strings.TrimSpace(text))
	var err error
	switch s {
	case SettingRAID:
		p.RAID, err = ParseRAID(text)
	case SettingStripe:
		size, bad := ParseSize(text)
		if bad != nil || size < BlockSize || size > maxStripe || size%BlockSize != 0 {
			err = fmt.Errorf("%w %q for stripe: use a multiple of 4K up to 1G, such as 128K", ErrInvalid, text)
		}
		p.Stripe = Block(size / BlockSize)
	case SettingTier:
		p.Tier = word
		if word == "" || len(word) > maxTierLen {
			err = fmt.Errorf("%w %q for tier: use auto, a class or a device's name", ErrInvalid, text)
		}
	case SettingImportance:
		i := slices.Index(importanceNames(), word)
		p.Importance = Importance(i)
		if i < 1 {
			err = fmt.Errorf("%w %q for importance: use low, normal or high", ErrInvalid, text)
		}
	case SettingCompress:
		i := slices.Index(compressionNames(), word)
		p.Compress = Compression(i)
		if i < 1 {
			err = fmt.Errorf("%w %q for compress: use none or zstd", ErrInvalid, text)
		}
	default:
		err = fmt.Errorf("%w: %q is no policy setting: use raid, stripe, tier, importance or compress", ErrInvalid, string(s))
	}
	if err != nil {
		return Policy{}, err
	}
	p.own |= s.bit()
	return p, nil
}

// Without returns p with a setting put back to that of its folder.
func (p Policy) Without(s Setting, folder Policy) Policy {
	switch s {
	case SettingRAID:
		p.RAID = folder.RAID
	case SettingStripe:
		p.Stripe = folder.Stripe
	case SettingTier:
		p.Tier = folder.Tier
	case SettingImportance:
		p.Importance = folder.Importance
	case SettingCompress:
		p.Compress = folder.Compress
	}
	p.own &^= s.bit()
	return p
}

// An encoded policy:
//
//	own u8 | level u8 | data u8 | redundancy u8 | importance u8 | compress u8 | stripe u32 | tier length u8 | tier
const policyHeader = 11

// Encode returns the value of [PolicyKey].
func (p Policy) Encode() []byte {
	b := []byte{p.own, byte(p.RAID.Level), p.RAID.Data, p.RAID.Spare, byte(p.Importance), byte(p.Compress)}
	b = binary.LittleEndian.AppendUint32(b, uint32(p.Stripe))
	return append(append(b, byte(len(p.Tier))), p.Tier...)
}

// DecodePolicy reads a value of [PolicyKey].
func DecodePolicy(b []byte) (Policy, error) {
	if len(b) >= policyHeader && len(b) == policyHeader+int(b[policyHeader-1]) {
		p := Policy{
			own: b[0], RAID: RAID{Level(b[1]), b[2], b[3]}, Importance: Importance(b[4]), Compress: Compression(b[5]),
			Stripe: Block(binary.LittleEndian.Uint32(b[6:])), Tier: string(b[policyHeader:]),
		}
		if (p.RAID == RAID{} || p.RAID.Valid()) && p.Importance <= High && p.Compress <= Zstd && p.Stripe.Bytes() <= maxStripe {
			return p, nil
		}
	}
	return Policy{}, fmt.Errorf("a policy is %w", ErrCorrupt)
}

// PolicyOf returns a file's policy, which is zero if it has none.
func PolicyOf(store Store, id ID) (Policy, error) {
	value, err := store.GetAttr(id, PolicyKey)
	if errors.Is(err, ErrNoAttr) {
		return Policy{}, nil
	}
	if err != nil {
		return Policy{}, err
	}
	return DecodePolicy(value)
}
