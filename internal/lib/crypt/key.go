package crypt

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"

	"github.com/google/uuid"
)

const (
	keyLen = 32
	// hidden is what a secret prints as.
	hidden = "[secret]"
)

// Secret is a passphrase, the contents of a key file, or a key.
type Secret []byte

// Format keeps a secret out of whatever is printed.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// LogValue keeps a secret out of a log, which would show bytes without formatting them.
func (Secret) LogValue() slog.Value { return slog.StringValue(hidden) }

// Key is the key of a pool.
type Key struct {
	pool    uuid.UUID
	secret  func() Secret // no verb of fmt looks into a function
	witness func(Nonce)
}

// NewKey returns a random key for a pool.
func NewKey(pool uuid.UUID) *Key {
	return keyOf(pool, random(keyLen))
}

func keyOf(pool uuid.UUID, secret Secret) *Key {
	return &Key{pool: pool, secret: func() Secret { return secret }}
}

// Pool returns the ID of the key's pool.
func (k *Key) Pool() uuid.UUID { return k.pool }

// Witnessed returns the same key, whose ciphers tell witness each nonce that they seal with.
func (k *Key) Witnessed(witness func(Nonce)) *Key { return &Key{k.pool, k.secret, witness} }

// derive returns the key for a purpose within the pool.
func (k *Key) derive(purpose string, context []byte) Secret {
	return must(hkdf.Key(sha256.New, k.secret(), k.pool[:], purpose+string(context), keyLen))
}

func newGCM(key Secret) cipher.AEAD { return must(cipher.NewGCM(must(aes.NewCipher(key)))) }

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // it ends the process rather than fail
	return b
}

// must is for calls that fail only if a length is wrong, where all lengths are constants.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
