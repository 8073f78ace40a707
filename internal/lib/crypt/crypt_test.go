package crypt

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/google/uuid"

	"loris/file"
)

func add(t testing.TB, k *Key, to Slots, passphrase string) Slots {
	t.Helper()
	next, _, err := k.Add(to, must(NewWrapper(Secret(passphrase), LeastCosts())), 0)
	if err != nil {
		t.Fatal(err)
	}
	return next
}

func TestMessageOpensOnlyAsItWasSealed(t *testing.T) {
	k, device := NewKey(uuid.New()), uuid.New()
	c := k.Cipher(device)
	sealed := c.Seal(nil, Record, []byte("here"), []byte("text"))
	opens := func(c *Cipher, kind Kind, context string, sealed []byte) bool {
		plain, ok := c.Open(nil, kind, []byte(context), sealed)
		return ok && string(plain) == "text"
	}
	if !opens(k.Cipher(device), Record, "here", sealed) {
		t.Error("it does not open")
	}
	if opens(c, Manifest, "here", sealed) || opens(c, Record, "there", sealed) ||
		opens(k.Cipher(uuid.New()), Record, "here", sealed) || opens(NewKey(k.pool).Cipher(device), Record, "here", sealed) {
		t.Error("it opens as another kind, in another context, on another device or with another key")
	}
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		if opens(c, Record, "here", changed) || opens(c, Record, "here", sealed[:i]) {
			t.Errorf("it opens with byte %d changed, or cut off there", i)
		}
	}
}

func TestSaltChangesBeforeItWearsOut(t *testing.T) {
	c := NewKey(uuid.New()).Cipher(uuid.New())
	first := c.sealer(sealsPerSalt - 1)
	if c.sealer(1) != first || c.sealer(1) == first {
		t.Errorf("the salt does not change after %d messages", sealsPerSalt)
	}
}

func TestOnlyTheNewestAuthenticTableCounts(t *testing.T) {
	k := NewKey(uuid.New())
	both := add(t, k, add(t, k, Slots{}, "old"), "new")
	after := must(k.Remove(both, 1, 0))
	forged := both
	forged.revision = 99
	for _, c := range []struct {
		passphrase string
		tables     []Slots
		want       error
	}{
		{"old", []Slots{both}, nil},
		{"old", []Slots{both, after}, ErrWrongKey},
		{"old", []Slots{forged, after}, ErrWrongKey},
		{"old", []Slots{add(t, k, after, "third"), both}, ErrWrongKey}, // which has the old one's number
		{"new", []Slots{forged, both, after}, nil},
		{"", []Slots{both}, ErrEmpty},
	} {
		got, _, err := Unlock(k.pool, Secret(c.passphrase), c.tables)
		if !errors.Is(err, c.want) || err == nil && !got.Vouches(both) {
			t.Errorf("%q with revision %d first gave %v, not %v", c.passphrase, c.tables[0].revision, err, c.want)
		}
	}
}

func TestSlotsAreBounded(t *testing.T) {
	k := NewKey(uuid.New())
	slots := add(t, k, Slots{}, "first")
	if _, err := k.Remove(slots, 1, 0); !errors.Is(err, ErrLastSlot) {
		t.Errorf("removing the last gave %v", err)
	}
	for range MaxSlots - 1 {
		slots = add(t, k, slots, "more")
	}
	if _, _, err := k.Add(slots, must(NewWrapper(Secret("x"), LeastCosts())), 0); !errors.Is(err, ErrFull) {
		t.Errorf("adding a ninth gave %v", err)
	}
	for _, costs := range []Costs{{0, 8, 1}, {1 << 31, 8, 1}, {1, 1 << 31, 1}, {1, 8, 0}, {1, 1 << 16, 256}} {
		slots.slots[3].Costs = costs
		if _, err := DecodeSlots(slots.Encode()); !errors.Is(err, ErrCosts) || !errors.Is(err, file.ErrCorrupt) {
			t.Errorf("%+v gave %v", costs, err)
		}
	}
	if err := DefaultCosts().check(); err != nil {
		t.Error(err)
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	secret := Secret(strings.Repeat("S", keyLen))
	k := keyOf(uuid.Nil, secret)
	var out bytes.Buffer
	for _, v := range []any{secret, k, *k, Wrapper{Key: secret}} {
		fmt.Fprintf(&out, "%v %+v %#v %s %x", v, v, v, v, v)
	}
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "key", k, "secret", secret)
	for _, trace := range []string{"SSSS", "53535353", "83 83", "0x53, 0x53"} {
		if strings.Contains(out.String(), trace) {
			t.Errorf("%q shows in %s", trace, &out)
		}
	}
}

func FuzzSlots(f *testing.F) {
	k := NewKey(uuid.New())
	f.Add(add(f, k, add(f, k, Slots{}, "a"), "b").Encode())
	f.Fuzz(func(t *testing.T, encoded []byte) {
		slots, err := DecodeSlots(encoded)
		if err != nil {
			return
		}
		if again, err := DecodeSlots(slots.Encode()); err != nil || !again.Equal(slots) {
			t.Errorf("%+v became %+v, %v", slots, again, err)
		}
	})
}

func BenchmarkBlocks(b *testing.B) {
	const n = 256
	c, blocks := NewKey(uuid.New()).Cipher(uuid.New()), file.Split(make([]byte, n*file.BlockSize))
	stored, seals := make([]byte, n*file.BlockSize+SealLen), make([]byte, n*SealLen)
	b.Run("seal", func(b *testing.B) {
		b.SetBytes(n * file.BlockSize)
		for b.Loop() {
			c.SealBlocks(stored, seals, blocks)
		}
	})
	b.Run("open", func(b *testing.B) {
		b.SetBytes(n * file.BlockSize)
		for b.Loop() {
			for i, block := range blocks {
				c.OpenBlock(block, stored[i*file.BlockSize:][:file.BlockSize], seals[i*SealLen:][:SealLen])
			}
		}
	})
}
