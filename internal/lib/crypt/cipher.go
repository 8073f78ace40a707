package crypt

import (
	"crypto/cipher"
	"crypto/subtle"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/google/uuid"

	"loris/file"
)

// A sealed message:
//
//	ciphertext | tag, 16 bytes | salt, 4 bytes | IV, 12 bytes
//
// The salt chooses the AES key, and the IV is GCM's nonce. All but the ciphertext is the seal.
const (
	// TagLen is the length of a tag.
	TagLen = 16
	// SealLen is what sealing adds to a message.
	SealLen = TagLen + saltLen + ivLen

	saltLen = 4
	ivLen   = 12
	// sealsPerSalt is 4,096 times below the limit that NIST SP 800-38D sets for random IVs.
	sealsPerSalt = 1 << 20
)

// Nonce is the salt and the IV of a message.
type Nonce [saltLen + ivLen]byte

type salt [saltLen]byte

// Kind is the first byte of a message's associated data, so that no message passes for
// one of another kind. A block of a file has no associated data.
type Kind byte

// The kinds.
const (
	Page     Kind = 'p'
	Record   Kind = 'r'
	Manifest Kind = 'm'
	LogBatch Kind = 'l'
)

// Cipher seals and opens the messages of one device.
type Cipher struct {
	key     *Key
	device  uuid.UUID
	sealing atomic.Pointer[subkey]
	opening [256]atomic.Pointer[subkey] // by the first byte of the salt
	scratch sync.Pool                   // of *sealedBlock
}

type subkey struct {
	salt  salt
	gcm   cipher.AEAD
	seals atomic.Int64
}

type sealedBlock [file.BlockSize + SealLen]byte

// Cipher returns the cipher of a device. That of [uuid.Nil] is for what all devices share.
func (k *Key) Cipher(device uuid.UUID) *Cipher {
	return &Cipher{key: k, device: device, scratch: sync.Pool{New: func() any { return new(sealedBlock) }}}
}

func (c *Cipher) subkey(s salt) *subkey {
	cached := &c.opening[s[0]]
	if k := cached.Load(); k != nil && k.salt == s {
		return k
	}
	secret := c.key.derive("loris seal", slices.Concat(c.device[:], s[:]))
	defer clear(secret)
	k := &subkey{salt: s, gcm: newGCM(secret)}
	cached.Store(k)
	return k
}

// sealer returns the key for some more messages.
func (c *Cipher) sealer(messages int) *subkey {
	for {
		k := c.sealing.Load()
		if k != nil && k.seals.Add(int64(messages)) <= max(sealsPerSalt, int64(messages)) {
			return k
		}
		c.sealing.CompareAndSwap(k, c.subkey(salt(random(saltLen))))
	}
}

func (c *Cipher) seal(dst []byte, k *subkey, iv, plain, associated []byte) []byte {
	dst = k.gcm.Seal(dst, iv, plain, associated)
	dst = append(append(dst, k.salt[:]...), iv...)
	if c.key.witness != nil {
		c.key.witness(Nonce(dst[len(dst)-len(Nonce{}):]))
	}
	return dst
}

func (c *Cipher) open(dst, sealed, associated []byte) ([]byte, bool) {
	if len(sealed) < SealLen {
		return nil, false
	}
	end := len(sealed) - len(Nonce{})
	nonce := sealed[end:]
	plain, err := c.subkey(salt(nonce)).gcm.Open(dst, nonce[saltLen:], sealed[:end], associated)
	return plain, err == nil
}

// Seal appends a sealed message to dst, which may be plain[:0]. It opens only with the same
// kind and context.
func (c *Cipher) Seal(dst []byte, kind Kind, context, plain []byte) []byte {
	return c.seal(slices.Grow(dst, len(plain)+SealLen), c.sealer(1), random(ivLen), plain, append([]byte{byte(kind)}, context...))
}

// Open appends a message's plaintext to dst, which may be sealed[:0], if it is authentic.
func (c *Cipher) Open(dst []byte, kind Kind, context, sealed []byte) (plain []byte, ok bool) {
	return c.open(dst, sealed, append([]byte{byte(kind)}, context...))
}

// SealBlocks encrypts blocks of files one after the other into dst, and fills seals with the
// seal of each. dst needs room for [SealLen] bytes more than the blocks.
func (c *Cipher) SealBlocks(dst, seals []byte, blocks [][]byte) {
	k, ivs := c.sealer(len(blocks)), random(len(blocks)*ivLen)
	for i, block := range blocks {
		at := dst[i*file.BlockSize:][:file.BlockSize+SealLen]
		sealed := c.seal(at[:0], k, ivs[i*ivLen:][:ivLen], block, nil)
		copy(seals[i*SealLen:], sealed[file.BlockSize:])
	}
}

// OpenBlock reports whether a stored block is the one with a seal. If so, it decrypts it
// into dst, which may be stored, or nil if the plaintext is not wanted.
func (c *Cipher) OpenBlock(dst, stored, seal []byte) bool {
	sealed := c.scratch.Get().(*sealedBlock)
	defer c.scratch.Put(sealed)
	copy(sealed[:], stored)
	copy(sealed[file.BlockSize:], seal)
	if dst == nil {
		dst = sealed[:]
	}
	_, ok := c.open(dst[:0], sealed[:], nil)
	return ok
}

// MatchesBlock reports whether a plaintext is that of the block with a seal. It has to encrypt
// with the seal's nonce to find out, so the result never leaves this function.
func (c *Cipher) MatchesBlock(plain, seal []byte) bool {
	sealed := c.scratch.Get().(*sealedBlock)
	defer c.scratch.Put(sealed)
	defer clear(sealed[:])
	nonce := seal[TagLen:SealLen]
	c.subkey(salt(nonce)).gcm.Seal(sealed[:0], nonce[saltLen:], plain, nil)
	return subtle.ConstantTimeCompare(sealed[file.BlockSize:][:TagLen], seal[:TagLen]) == 1
}
