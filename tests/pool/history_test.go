package pool

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

func pick[T any](w *world, choices ...T) T { return choices[w.rand.IntN(len(choices))] }

func (w *world) someSpan() file.Span {
	start := file.Block(w.rand.IntN(pick(w, 40, 2*mib)))
	return file.Span{Start: start, End: start + 1 + file.Block(w.rand.IntN(pick(w, 2, 40, 400)))}
}

func (w *world) someFile(volume string) file.Number {
	numbers := slices.Sorted(maps.Keys(w.tree(volume)))
	if len(numbers) < 2 {
		return 0
	}
	return pick(w, numbers[1:]...)
}

func (w *world) someSettings(raids []string) (settings []string) {
	for _, setting := range [][]string{{"raid", pick(w, raids...)}, {"compress", pick(w, "zstd", "zstd", "none")}, {"tier", pick(w, "ssd", "hdd", "auto")}} {
		if w.rand.IntN(3) == 0 {
			settings = append(settings, setting...)
		}
	}
	return settings
}

func (w *world) somePolicy(raids []string) file.Policy {
	p, err := file.DecodePolicy(policy(file.ID{}, w.someSettings(raids)...).Value)
	w.Must(err)
	return p
}

// randomClone clones part of some file of any volume or snapshot, often into a new file.
func (w *world) randomClone(volume string, target file.Number) (err error) {
	from := pick(w, slices.Sorted(maps.Keys(w.eras))...)
	if names := slices.Sorted(maps.Keys(w.now(from).snapshots)); len(names) > 0 && w.rand.IntN(3) == 0 {
		from += "@" + pick(w, names...)
	}
	source, span := w.someFile(from), pick(w, w.someSpan(), file.Span{End: 4 * mib})
	if source == 0 {
		return nil
	}
	if len(w.tree(volume)) < 7 {
		if target, err = w.create(volume); err == nil {
			err = w.apply(volume, target, file.Change{Kind: file.SetAttr, Key: file.PolicyKey, Value: []byte(w.tree(from)[source].attrs[file.PolicyKey])})
		}
	}
	at := pick(w, span.Start, w.someSpan().Start%(4*mib-span.Len()+1))
	if err != nil || from == volume && source == target && !span.Intersect(file.Span{Start: at, End: at + span.Len()}).Empty() {
		return err
	}
	if err = w.clone(from, source, span, volume, target, at); errors.Is(err, file.ErrUnshareable) {
		return nil
	}
	return err
}

// randomCommand does one thing that an administrator might.
func (w *world) randomCommand(volume string, raids []string) error {
	snapshots := slices.Sorted(maps.Keys(w.now(volume).snapshots))
	switch n := w.rand.IntN(20); {
	case n < 10 && len(snapshots) < 4:
		_, err := w.snapshot(volume)
		return err
	case n < 14 && len(snapshots) > 0:
		return w.destroySnapshot(volume + "@" + pick(w, snapshots...))
	case n < 16 && len(snapshots) > 0:
		return w.rollback(volume + "@" + pick(w, snapshots...))
	case n < 18:
		return w.durable(w.Pool.SetVolume(w.id(volume), w.somePolicy(raids), 0))
	case volume != "main":
		return w.destroyVolume(volume)
	case len(w.eras) == 1:
		return w.createVolume("other", w.somePolicy(raids), 0)
	}
	return nil
}

func (w *world) random(raids []string) error {
	volume := pick(w, slices.Sorted(maps.Keys(w.eras))...)
	f, key := w.someFile(volume), file.Key(fmt.Sprint("key", w.rand.IntN(3)))
	switch n := w.rand.IntN(100); {
	case f == 0 || n < 4 && len(w.tree(volume)) < 6:
		_, err := w.create(volume, w.someSettings(raids)...)
		return err
	case n < 7:
		return w.apply(volume, f, file.Change{Kind: file.Delete})
	case n < 40:
		return w.apply(volume, f, file.Change{Kind: file.Write, Span: w.someSpan()})
	case n < 46:
		return w.apply(volume, f, file.Change{Kind: file.Punch, Span: w.someSpan()})
	case n < 48:
		return w.apply(volume, f, file.Change{Kind: file.Reserve, Span: w.someSpan()})
	case n < 52:
		return w.apply(volume, f, pick(w, file.Change{Kind: file.SetAttr, Key: key, Value: fmt.Append(nil, n, w.serial)}, file.Change{Kind: file.RemoveAttr, Key: key}))
	case n < 57:
		return w.apply(volume, f, policy(file.ID{}, w.someSettings(raids)...))
	case n < 66:
		return w.randomClone(volume, f)
	case n < 76:
		return w.randomCommand(volume, raids)
	case n < 83:
		return w.durable(w.Store().Sync(w.file(volume, ledger)), volume)
	case n < 91:
		return w.Pool.WriteBack()
	case n < 95:
		move := logical.Move{File: w.file(volume, f), Span: pick(w, file.Span{}, w.someSpan()), To: []logical.DeviceName{pick(w, w.Pool.Devices()...).Name}}
		return tryMove(w.Rig, move)
	case n < 97:
		return w.streamAndTidy(volume, f)
	}
	return w.durable(w.Pool.Settle(w.T.Context()))
}

// run does random things, until the power fails.
func (w *world) run(steps int, raids ...string) {
	w.T.Helper()
	for range steps {
		if err := w.random(raids); w.Power.Off() {
			return
		} else if !errors.Is(err, file.ErrNoSpace) {
			w.Must(err)
		}
	}
}

func TestSnapshotsKeepTheirContents(t *testing.T) {
	for seed := range rounds(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := newWorld(simpool.New(t, pickConfig(seed), pickRAID(seed), simpool.Mixed(64, 128, 96, 128)...), seed)
			empty := w.used()
			for range 8 {
				w.run(60, everyRAID()...)
				w.verify()
				w.Power.CutAfter(w.rand.IntN(150))
				w.run(60, everyRAID()...)
				w.Abandon()
				if !w.Bare && w.rand.IntN(2) == 0 { // as it reads before anything is replayed or finished
					w.Must(w.TryOpen(true))
					w.recovered()
					w.Check()
				}
				w.Open()
				w.recovered()
			}
			w.Check()
			w.Open()
			if w.empty(); w.used() > empty+256<<10 {
				t.Errorf("the emptied pool uses %d bytes, the new one %d", w.used(), empty)
			}
			w.Check()
		})
	}
}

// pickConfig sends two seeds in three through the cache.
func pickConfig(seed uint64) simpool.Config {
	return simpool.Config{Bare: seed%3 == 2, Background: seed%2 == 1}
}

func pickRAID(seed uint64) string {
	return []string{"mirror", "parity:2+1", "none", "raid5", "stripe"}[seed%5]
}

// Devices fail, stay away and return, while the files have redundancy enough.
func TestSnapshotsOutliveDevices(t *testing.T) {
	for seed := range rounds(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			raids := []string{"mirror", "mirror:3", "parity:2+1", "parity:2+2", "raid5"}
			w := newWorld(simpool.New(t, pickConfig(seed), "mirror", simpool.Mixed(96, 128, 96, 128)...), seed)
			for range 4 {
				w.run(50, raids...)
				if i := w.rand.IntN(4); w.rand.IntN(2) == 0 {
					w.Reopen(i)
				} else {
					w.Disks[i].SetFaults(simdev.Faults{Dead: true})
				}
				w.run(60, raids...)
				w.verify()
				w.Close()
				for _, d := range w.Disks {
					d.SetFaults(simdev.Faults{})
				}
				w.Open()
				_, err := w.Pool.Scrub(t.Context(), nil)
				w.Must(err)
				w.Check()
				w.Open()
			}
			w.verify()
		})
	}
}
