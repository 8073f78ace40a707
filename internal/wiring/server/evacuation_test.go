package server

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
)

type unwatched struct{}

func (unwatched) Progress(_, _ int64) {}

func (unwatched) Note(string) {}

// watched is a context that runs an action when it is asked for its error the nth time.
type watched struct {
	context.Context
	left   atomic.Int64
	action func()
}

func atLook(ctx context.Context, n int, action func()) *watched {
	w := &watched{Context: ctx, action: action}
	w.left.Store(int64(n))
	return w
}

func (w *watched) Err() error {
	if w.left.Add(-1) == 0 {
		w.action()
	}
	return w.Context.Err()
}

func (w *watched) acted() bool { return w.left.Load() <= 0 }

// evacuate takes device a out of a pool whose images are in dir.
type evacuate func(ctx context.Context, t *testing.T, s *stack, dir string) (api.Status, error)

// evacuations are the commands that take device a away, and the images that stay.
func evacuations() map[string]evacuationCase {
	return map[string]evacuationCase{
		"remove": {func(ctx context.Context, _ *testing.T, s *stack, _ string) (api.Status, error) {
			return removeDevice(ctx, s, api.RemoveDevice{Name: "a"}, unwatched{})
		}, []string{"b"}},
		"replace": {func(ctx context.Context, t *testing.T, s *stack, dir string) (api.Status, error) {
			return replaceDevice(ctx, s, api.ReplaceDevice{Name: "a", Device: image(t, dir, "new,name=a")}, unwatched{})
		}, []string{"b", "new"}},
	}
}

type evacuationCase struct {
	run  evacuate
	stay []string
}

func image(t *testing.T, dir, word string) spec.Device {
	t.Helper()
	d, err := spec.Parse(filepath.Join(dir, word) + ",size=64M,class=ssd")
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// openPair opens a new pool of the images a and b, which does no work by itself.
func openPair(t *testing.T, dir string) *stack {
	t.Helper()
	folder := state.Home(filepath.Join(dir, "home")).Folder("tank")
	if err := folder.Make(); err != nil {
		t.Fatal(err)
	}
	lock, err := folder.TryLock()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(lock.Release)
	none, _ := file.ParseRAID("none")
	if _, err := Create(t.Context(), lock, api.NewPool{Name: "tank", RAID: none, Devices: []spec.Device{image(t, dir, "a"), image(t, dir, "b")}}, unwatched{}); err != nil {
		t.Fatal(err)
	}
	s, err := openBriefly(lock, api.Needs{Write: true}, unwatched{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func expectImages(t *testing.T, status api.Status, err error, want []string) {
	t.Helper()
	var got []string
	for _, d := range status.Devices {
		got = append(got, filepath.Base(d.Path))
	}
	slices.Sort(got)
	if err != nil || !slices.Equal(got, want) {
		t.Fatalf("the pool has %q, want %q: %v", got, want, err)
	}
}

func TestAnEvacuationCanBeRepeatedWhereverItIsInterrupted(t *testing.T) {
	for name, d := range evacuations() {
		for n, reached := 1, true; reached; n++ {
			reached = false
			t.Run(name, func(t *testing.T) {
				dir := t.TempDir()
				s := openPair(t, dir)
				parent, interrupt := context.WithCancel(t.Context())
				defer interrupt()
				ctx := atLook(parent, n, interrupt)
				status, err := d.run(ctx, t, s, dir)
				reached = ctx.acted()
				if reached && err != nil {
					if !strings.HasPrefix(err.Error(), "interrupted: ") || !strings.Contains(err.Error(), "again") {
						t.Errorf("at look %d, the error does not say how to go on: %v", n, err)
					}
					status, err = d.run(t.Context(), t, s, dir)
				}
				expectImages(t, status, err, d.stay)
			})
		}
	}
}

func TestThePoolMayFinishAnEvacuationWhileItIsResumed(t *testing.T) {
	for name, d := range evacuations() {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s := openPair(t, dir)
			isLeaving := func() bool {
				return slices.ContainsFunc(s.pool.Devices(), func(d logical.Device) bool { return d.Leaving })
			}
			for n := 1; !isLeaving(); n++ {
				ctx, interrupt := context.WithCancel(t.Context())
				_, err := d.run(atLook(ctx, n, interrupt), t, s, dir)
				interrupt()
				if err == nil {
					t.Fatal("no interruption left the device leaving")
				}
			}
			status, err := d.run(atLook(t.Context(), 1, func() {
				if err := s.pool.Settle(t.Context()); err != nil || isLeaving() {
					t.Errorf("the pool has not finished: %v", err)
				}
			}), t, s, dir)
			expectImages(t, status, err, d.stay)
		})
	}
}

func TestAReplacementThatIsCalledOffNamesTheDeviceToRemove(t *testing.T) {
	old := logical.Device{Name: "a", State: logical.Online}
	e := newEvacuation(openPair(t, t.TempDir()), old.Name, old)
	for state, why := range map[logical.State]string{logical.Faulted: "its replacement has failed", logical.Online: file.ErrNoSpace.Error()} {
		err := e.calledOff(old, logical.Device{Name: "a~1234", State: state}, &logical.UnfinishedError{Heir: "a", Cause: file.ErrNoSpace})
		if text := err.Error(); !strings.HasPrefix(text, "a stays") || !strings.Contains(text, why) || !strings.Contains(text, "loris device remove tank a~1234,") {
			t.Errorf("beside a device that is %s: %v", state, err)
		}
	}
}
