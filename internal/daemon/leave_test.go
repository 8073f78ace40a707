package daemon

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"loris/file"
	"loris/internal/daemon/spec"
	"loris/internal/daemon/state"
	"loris/logical"
)

type unwatched struct{}

func (unwatched) Progress(_, _ int64) {}
func (unwatched) Note(string)         {}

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

// departures are the commands that take device a away, and the images that stay.
var departures = map[string]struct {
	command func(t *testing.T, dir string) Command[Status]
	stay    []string
}{
	"remove": {func(*testing.T, string) Command[Status] { return RemoveDevice{Name: "a"} }, []string{"b"}},
	"replace": {func(t *testing.T, dir string) Command[Status] {
		return ReplaceDevice{Name: "a", Device: image(t, dir, "new,name=a")}
	}, []string{"b", "new"}},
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
	c := Client{Home: state.Home(filepath.Join(dir, "home")), Watcher: unwatched{}}
	none, _ := file.ParseRAID("none")
	if _, err := c.Create(t.Context(), NewPool{Name: "tank", RAID: none, Devices: []spec.Device{image(t, dir, "a"), image(t, dir, "b")}}); err != nil {
		t.Fatal(err)
	}
	lock, err := c.lock(t.Context(), "tank")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(lock.Release)
	s, err := openStack(lock, c.briefly(needs{write: true}))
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

func expectImages(t *testing.T, status Status, err error, want []string) {
	t.Helper()
	var got []string
	for _, d := range status.Devices {
		got = append(got, filepath.Base(d.Path))
	}
	if slices.Sort(got); err != nil || !slices.Equal(got, want) {
		t.Fatalf("the pool has %q, want %q: %v", got, want, err)
	}
}

func TestADepartureCanBeRepeatedWhereverItIsInterrupted(t *testing.T) {
	for name, d := range departures {
		for n, reached := 1, true; reached; n++ {
			reached = false
			t.Run(name, func(t *testing.T) {
				dir := t.TempDir()
				s, command := openPair(t, dir), d.command(t, dir)
				parent, interrupt := context.WithCancel(t.Context())
				defer interrupt()
				ctx := atLook(parent, n, interrupt)
				status, err := command.run(ctx, s, unwatched{})
				if reached = ctx.acted(); reached && err != nil {
					if !strings.HasPrefix(err.Error(), "interrupted: ") || !strings.Contains(err.Error(), "again") {
						t.Errorf("at look %d, the error does not say how to go on: %v", n, err)
					}
					status, err = command.run(t.Context(), s, unwatched{})
				}
				expectImages(t, status, err, d.stay)
			})
		}
	}
}

func TestThePoolMayFinishADepartureWhileItIsResumed(t *testing.T) {
	for name, d := range departures {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s, command := openPair(t, dir), d.command(t, dir)
			isLeaving := func() bool {
				return slices.ContainsFunc(s.pool.Devices(), func(d logical.Device) bool { return d.Leaving })
			}
			for n := 1; !isLeaving(); n++ {
				ctx, interrupt := context.WithCancel(t.Context())
				_, err := command.run(atLook(ctx, n, interrupt), s, unwatched{})
				if interrupt(); err == nil {
					t.Fatal("no interruption left the device leaving")
				}
			}
			status, err := command.run(atLook(t.Context(), 1, func() {
				if err := s.pool.Settle(t.Context()); err != nil || isLeaving() {
					t.Errorf("the pool has not finished: %v", err)
				}
			}), s, unwatched{})
			expectImages(t, status, err, d.stay)
		})
	}
}
