package tests

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"os"
	"slices"
	"testing"

	"golang.org/x/crypto/argon2"
)

// This file follows docs/labels.md and docs/encryption.md, and uses none of the product's code.

// fields takes bytes and varints from the front.
type fields []byte

func (f *fields) take(n uint64) []byte {
	taken := (*f)[:n]
	*f = (*f)[n:]
	return taken
}

func (f *fields) number() uint64 {
	v, n := binary.Uvarint(*f)
	f.take(uint64(n))
	return v
}

func openGCM(t *testing.T, key, iv, sealed, associated []byte) ([]byte, error) {
	block, err := aes.NewCipher(key)
	must(t, err)
	gcm, err := cipher.NewGCM(block)
	must(t, err)
	return gcm.Open(nil, iv, sealed, associated)
}

func derive(t *testing.T, poolKey, poolID []byte, info string) []byte {
	key, err := hkdf.Key(sha256.New, poolKey, poolID, info, 32)
	must(t, err)
	return key
}

// featureValue returns the value of one of a label's features.
func featureValue(label []byte, name string) (value []byte) {
	f := fields(label[1536:4096])
	var names []string
	for range f.number() {
		names = append(names, string(f.take(f.number())))
		f.take(1)
	}
	for range slices.Index(names, name) + 1 {
		value = f.take(f.number())
	}
	return value
}

func unlockLabel(t *testing.T, label []byte, passphrase string) (poolKey []byte) {
	table, poolID := featureValue(label, "encryption"), label[40:56]
	f := fields(table)
	f.number() // the revision
	for range f.number() {
		f.take(1)
		_, passes, memory, lanes := f.number(), f.number(), f.number(), f.number()
		salt, iv, wrapped := f.take(16), f.take(12), f.take(48)
		stretched := argon2.IDKey([]byte(passphrase), salt, uint32(passes), uint32(memory), uint8(lanes), 32)
		if key, err := openGCM(t, stretched, iv, wrapped, poolID); err == nil {
			poolKey = key
		}
	}
	mac := hmac.New(sha256.New, derive(t, poolKey, poolID, "loris slots"))
	mac.Write(table[:len(table)-32])
	if !hmac.Equal(mac.Sum(nil), f) {
		t.Fatal("no slot opens, or the table's MAC is wrong")
	}
	return poolKey
}

func newestRecord(t *testing.T, image, poolKey []byte) []byte {
	le := binary.LittleEndian
	slot, other := image[128*4096:], image[192*4096:]
	if le.Uint64(other[56:]) > le.Uint64(slot[56:]) {
		slot = other
	}
	sealed := slot[72:][:le.Uint64(slot[16:])]
	end := len(sealed) - 16
	key := derive(t, poolKey, image[40:56], "loris seal"+string(image[56:72])+string(sealed[end:end+4]))
	body, err := openGCM(t, key, sealed[end+4:], sealed[:end], slices.Concat([]byte("r"), slot[56:72]))
	must(t, err)
	return body
}

func TestTheManualIsEnoughToDecryptARecord(t *testing.T) {
	t.Parallel()
	p := encryptedPool(t, small("a")+",name=a-telling-name")
	p.keyFile("second", "another passphrase\n")
	p.line("key add tank --key-file key --new-key-file second")
	image, err := os.ReadFile(p.image("a"))
	must(t, err)
	body := newestRecord(t, image, unlockLabel(t, image, "another passphrase"))
	if !bytes.HasPrefix(body, []byte("LORISVER")) || !bytes.Contains(body, []byte("a-telling-name")) {
		t.Errorf("the record is %q", body)
	}
	if bytes.Contains(image, []byte("a-telling-name")) {
		t.Error("the device's name is readable without the key")
	}
}
