package settings

import (
	"errors"
	"maps"
	"testing"
	"time"

	"loris/file"
)

func TestOnlyWhatWasSetIsStored(t *testing.T) {
	var before, after Current
	stored := map[string]string{}
	err := before.Change(map[string]string{" TimeOut ": "90 S"}, func(name, value string) error {
		stored[name] = value
		return nil
	})
	if err != nil || !maps.Equal(stored, map[string]string{"pool.timeout": "1m30s"}) {
		t.Fatalf("stored %v: %v", stored, err)
	}
	stored["pool.rebuild"], stored["pool.unheard-of"] = "breakneck", "1"
	ignored := after.Load(stored)
	if want := (Values{Timeout: 90 * time.Second, Rebuild: Normal}); ignored == nil || after.Get() != want || before.Get() != want {
		t.Errorf("set %v, loaded %v, and ignored %v", before.Get(), after.Get(), ignored)
	}
}

func TestBadSettingsChangeNothing(t *testing.T) {
	for _, changes := range []map[string]string{
		{"timeout": "30"}, {"timeout": "0s"}, {"timeout": "-5s"}, {"timeout": "2h"}, {"timeout": ""},
		{"rebuild": "fast", "timeout": "soon"}, {"rebuild": "slow"}, {"speed": "fast"}, {"rebuild": "fast", "REBUILD": "gentle"},
	} {
		var c Current
		err := c.Change(changes, func(string, string) error { return errors.New("it was stored") })
		if !errors.Is(err, file.ErrInvalid) || c.Get() != Defaults() {
			t.Errorf("%v gave %v: %v", changes, c.Get(), err)
		}
	}
}

func FuzzWith(f *testing.F) {
	f.Add("timeout", "1m0.5s")
	f.Add("rebuild", "Gentle")
	f.Fuzz(func(t *testing.T, key, text string) {
		set, err := Defaults().With(map[string]string{key: text})
		if err != nil {
			return
		}
		again, err := Defaults().With(set.Text())
		if err != nil || again != set {
			t.Errorf("%v came back as %v: %v", set, again, err)
		}
	})
}
