package state

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"loris/logical"
	"loris/physical"
)

func sample() Record {
	return Record{
		Name: "Tank", ID: physical.PoolID{1}, Generation: 1<<63 + 1, Departing: []logical.DeviceName{"a"},
		Devices: []Hint{{ID: physical.DeviceID{2}, Path: "/dev/a\n", Emulate: 0}, {ID: physical.DeviceID{3}, Path: "/b é", Emulate: physical.HDD}},
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func locked(t *testing.T) *Lock {
	folder := Home(filepath.Join(t.TempDir(), "home")).Folder("tank")
	must(t, folder.Make())
	lock, err := folder.TryLock()
	must(t, err)
	return lock
}

func TestHome(t *testing.T) {
	for _, c := range []struct {
		env  map[string]string
		uid  int
		want Home
	}{
		{map[string]string{HomeVariable: "/x/", "XDG_STATE_HOME": "/s"}, 0, "/x"},
		{map[string]string{"XDG_STATE_HOME": "/s", "HOME": "/h"}, 0, "/var/lib/loris"},
		{map[string]string{"XDG_STATE_HOME": "/s", "HOME": "/h"}, 7, "/s/loris"},
		{map[string]string{"XDG_STATE_HOME": "relative", "HOME": "/h"}, 7, "/h/.local/state/loris"},
		{nil, 7, ""},
	} {
		if got, err := homeFor(func(key string) string { return c.env[key] }, c.uid); got != c.want || (err != nil) != (got == "") {
			t.Errorf("%v as %d: %q, %v; want %q", c.env, c.uid, got, err, c.want)
		}
	}
}

func TestRecordsOutlastTheirLock(t *testing.T) {
	lock := locked(t)
	if _, err := lock.Load(); !errors.Is(err, ErrUnknown) {
		t.Errorf("before saving: %v", err)
	}
	must(t, lock.Save(sample()))
	lock.Release()
	if got, err := lock.Load(); err != nil || !reflect.DeepEqual(got, sample()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAFailedSaveKeepsTheOldRecord(t *testing.T) {
	lock := locked(t)
	defer lock.Release()
	must(t, lock.Save(sample()))
	must(t, os.Mkdir(lock.record()+".new", 0o700))
	if lock.Save(Record{Name: "tank", ID: physical.PoolID{9}}) == nil {
		t.Error("saving succeeded")
	}
	if got, err := lock.Load(); err != nil || got.ID != sample().ID {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestDamagedRecords(t *testing.T) {
	lock := locked(t)
	defer lock.Release()
	whole, err := sample().encode()
	must(t, err)
	change := func(from, to string) string { return strings.Replace(string(whole), from, to, 1) }
	for _, text := range []string{
		"", "{}", "null", string(whole[:len(whole)/2]),
		change("Tank", "other"), change("Tank", "../x"), change("hdd", "tape"), change("/dev/a", "a"),
	} {
		must(t, os.WriteFile(lock.record(), []byte(text), 0o600))
		if _, err := lock.Load(); !errors.Is(err, ErrDamaged) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestOneLockAtATime(t *testing.T) {
	lock := locked(t)
	if _, err := lock.TryLock(); !errors.Is(err, ErrLocked) {
		t.Errorf("a second lock: %v", err)
	}
	lock.Release()
	if _, err := lock.TryLock(); !errors.Is(err, ErrUnknown) {
		t.Errorf("a folder without a record stayed: %v", err)
	}
}

func TestTheLogIsBounded(t *testing.T) {
	lock := locked(t)
	defer lock.Release()
	log, err := lock.OpenLog()
	must(t, err)
	for _, text := range [][]byte{bytes.Repeat([]byte("x"), maxLogSize+1), []byte("new")} {
		_, err := log.Write(text)
		must(t, err)
	}
	must(t, log.File.Close())
	now, _ := os.ReadFile(lock.LogPath())
	old, _ := os.ReadFile(lock.LogPath() + ".old")
	if string(now) != "new" || len(old) != maxLogSize+1 {
		t.Errorf("the logs have %d and %d bytes", len(now), len(old))
	}
}

func FuzzRecord(f *testing.F) {
	seed, err := sample().encode()
	must(f, err)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := decode(data)
		if err != nil {
			return
		}
		data, err = r.encode()
		must(t, err)
		if again, err := decode(data); err != nil || !reflect.DeepEqual(again, r) {
			t.Errorf("%+v came back as %+v, %v", r, again, err)
		}
	})
}

func FuzzNameStaysInItsFolder(f *testing.F) {
	for _, seed := range []string{"tank", " My-Pool.2 ", "..", "a/b", "a@b", "-f", "a\n", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if name, err := ParseName(text); err == nil && filepath.Dir(Home("/h").Folder(name).Path) != "/h/pools" {
			t.Errorf("%q leads elsewhere", text)
		}
	})
}
