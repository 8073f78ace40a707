package file_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/testrig/memstore"
)

func fullPolicy(t testing.TB) (p file.Policy) {
	for s, text := range map[file.Setting]string{"raid": "parity:4+2", "stripe": "1m", "tier": " SSD\n", "importance": "High", "compress": "Zstd"} {
		var err error
		p, err = p.With(s, text)
		if err != nil {
			t.Fatal(err)
		}
	}
	return p
}

func TestPolicySettings(t *testing.T) {
	full := fullPolicy(t)
	texts := map[file.Setting]string{"raid": "parity:4+2", "stripe": "1024K", "tier": "ssd", "importance": "high", "compress": "zstd"}
	for _, s := range file.Settings() {
		if got := full.Get(s); got != texts[s] || !full.Owns(s) {
			t.Errorf("%s: got %q, owned %v, want %q", s, got, full.Owns(s), texts[s])
		}
		if child := full.Inherited(); child.Get(s) != texts[s] || child.Owns(s) {
			t.Errorf("%s: a new file has %+v", s, child)
		}
		unset := full.Without(s, file.Policy{})
		if unset.Get(s) != "" || unset.Owns(s) {
			t.Errorf("%s: removing it leaves %+v", s, unset)
		}
		if back := unset.Without(s, full); back.Get(s) != texts[s] || back.Owns(s) {
			t.Errorf("%s: the folder's value gives %+v", s, back)
		}
		if again, err := unset.With(s, texts[s]); again != full {
			t.Errorf("%s: setting it again gives %+v, %v", s, again, err)
		}
	}
}

func TestPolicyRefusals(t *testing.T) {
	for s, texts := range map[file.Setting][]string{
		"raid": {"", "raid7"}, "stripe": {"", "0", "2K", "5000", "2G", "wide"},
		"tier": {"", " ", strings.Repeat("x", 256)}, "importance": {"", "urgent", "1"}, "compress": {"", "gzip"}, "colour": {"colour"},
	} {
		for _, text := range texts {
			_, err := file.Policy{}.With(s, text)
			expectRefusal(t, text, err)
		}
	}
}

func TestPolicyEncoding(t *testing.T) {
	const stored = "\x1f\x04\x04\x02\x03\x02\x00\x01\x00\x00\x03ssd"
	if got := fullPolicy(t).Encode(); string(got) != stored {
		t.Errorf("got %q, want %q", got, stored)
	}
	damaged := []string{stored + "x"}
	for n := range len(stored) {
		damaged = append(damaged, stored[:n])
	}
	for _, at := range []int{1, 2, 3, 4, 5, 9, 10} {
		damaged = append(damaged, stored[:at]+"\xff"+stored[at+1:])
	}
	for _, value := range damaged {
		if _, err := file.DecodePolicy([]byte(value)); !errors.Is(err, file.ErrCorrupt) {
			t.Errorf("%q: got %v, want %v", value, err, file.ErrCorrupt)
		}
	}
}

func TestPolicyOf(t *testing.T) {
	store, bare, set := memstore.New(), file.ID{Number: 1}, file.ID{Number: 2}
	op := file.Begin(store)
	op.Create(bare)
	op.Create(set)
	op.SetAttr(set, file.PolicyKey, fullPolicy(t).Encode())
	if err := op.Commit(); err != nil {
		t.Fatal(err)
	}
	for id, want := range map[file.ID]file.Policy{bare: {}, set: fullPolicy(t)} {
		if got, err := file.PolicyOf(store, id); got != want || err != nil {
			t.Errorf("%v: got %+v, %v, want %+v", id, got, err, want)
		}
	}
	if _, err := file.PolicyOf(store, set.Next()); !errors.Is(err, file.ErrNotFound) {
		t.Errorf("a missing file: got %v", err)
	}
}

func FuzzDecodePolicy(f *testing.F) {
	f.Add(file.Policy{}.Encode())
	f.Add(fullPolicy(f).Encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		if p, err := file.DecodePolicy(value); err == nil && !bytes.Equal(p.Encode(), value) {
			t.Errorf("%q gives %+v, which encodes as %q", value, p, p.Encode())
		}
	})
}

func FuzzPolicyWith(f *testing.F) {
	for _, s := range file.Settings() {
		f.Add(string(s), fullPolicy(f).Get(s))
	}
	f.Fuzz(func(t *testing.T, name, text string) {
		s := file.Setting(name)
		p, err := file.Policy{}.With(s, text)
		if err != nil {
			return
		}
		if stored, err := file.DecodePolicy(p.Encode()); stored != p {
			t.Errorf("%+v is stored as %+v, %v", p, stored, err)
		}
		if again, err := p.With(s, p.Get(s)); again != p {
			t.Errorf("the text of %+v gives %+v, %v", p, again, err)
		}
	})
}
