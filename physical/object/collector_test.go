package object_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical/object"
)

var errLocked = fmt.Errorf("locked: %w", file.ErrIO)

type keptError []string

func (keptError) Error() string    { return "some are locked" }
func (keptError) Unwrap() error    { return errLocked }
func (e keptError) Kept() []string { return e }

// locks refuse to delete the objects whose names have a suffix.
type locks struct {
	mu      sync.Mutex
	on      bool
	suffix  string
	vague   bool // a failure does not tell which objects are left
	deletes int
}

func (l *locks) set(on bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.on = on
}

func (l *locks) requests() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.deletes
}

type lockingStore struct {
	object.Store
	*locks
}

func (s lockingStore) Delete(names []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deletes++
	locked := func(name string) bool { return s.on && strings.HasSuffix(name, s.suffix) }
	kept := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !locked(name) })
	switch err := s.Store.Delete(slices.DeleteFunc(slices.Clone(names), locked)); {
	case err != nil || len(kept) == 0:
		return err
	case s.vague:
		return errLocked
	}
	return keptError(kept)
}

func withLocks(t *testing.T, l *locks) *rig {
	power := simdev.NewPower(1)
	bucket := power.Bucket()
	r := newRig(t, object.DefaultSize, func() object.Store { return lockingStore{bucket.Open(), l} })
	r.power, r.bucket = power, bucket
	l.set(true)
	return r
}

// replaceFiles makes some files, each in a checkpoint that deletes the one before.
func (r *rig) replaceFiles(files int) {
	for n := range files {
		r.put(n, mib)
		if n > 0 {
			r.remove(n - 1)
		}
		r.must(r.checkpoint(0))
	}
	synctest.Wait()
}

func (r *rig) backlog() (object.Backlog, bool) { return r.member.(object.Deleter).Backlog() }

func TestRefusedDeletesAreRetriedLessAndLess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &locks{vague: true}
		r := withLocks(t, l)
		r.replaceFiles(21)
		r.must(r.get(20, mib))
		if b, known := r.backlog(); !known || b.Objects < 20 || b.Bytes < 20<<20 || !errors.Is(b.Cause, errLocked) || l.requests() != 1 {
			t.Errorf("after %d requests, the backlog is %+v", l.requests(), b)
		}
		time.Sleep(time.Hour)
		if n := l.requests(); n < 10 || n > 25 {
			t.Errorf("an hour had %d tries", n)
		}

		l.set(false)
		time.Sleep(6 * time.Minute)
		data, _ := r.stored(".data")
		if b, _ := r.backlog(); b != (object.Backlog{}) || len(data) != 1 {
			t.Errorf("the backlog is %+v, and the store has %v", b, data)
		}
		before := r.bucket.Requests()
		time.Sleep(time.Hour)
		if r.bucket.Requests() != before {
			t.Error("it goes on making requests")
		}
		r.check()
	})
}

func TestLockedObjectsHoldUpNoOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := withLocks(t, &locks{suffix: ".data"})
		r.replaceFiles(6)
		r.member.(object.Deleter).DeleteNow(t.Context())
		pages, _ := r.stored(".a")
		if b, _ := r.backlog(); b.Objects != 5 || len(pages) != 1 {
			t.Errorf("the backlog is %+v, and the store has %v", b, pages)
		}
	})
}

func TestTheNextMountFindsTheBacklog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &locks{suffix: ".data"}
		r := withLocks(t, l)
		r.replaceFiles(6)
		r.restart()
		if b, known := r.backlog(); known {
			t.Errorf("without a request, it claims a backlog of %+v", b)
		}
		for _, want := range []int{5, 0} {
			_, err := r.scrub()
			r.must(err)
			r.member.(object.Deleter).DeleteNow(t.Context())
			if b, known := r.backlog(); !known || b.Objects != want {
				t.Errorf("the backlog is %+v (known: %v), and not of %d", b, known, want)
			}
			l.set(false)
		}
		r.must(r.get(5, mib))
	})
}
