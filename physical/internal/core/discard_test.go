package core_test

import (
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
)

// holding returns a module that two files fill by half.
func holding(t *testing.T, k kind) *workload {
	w := newWorkload(newRig(t, k, 32*mib, 1), 1, 2, 8*mib)
	for n := range w.files {
		w.apply(create(id(n)))
		w.model[id(n)] = make([]stamp, w.fileLen)
		w.overwrite(id(n), span(0, w.fileLen))
	}
	w.checkpoint()
	return w
}

func (w *workload) remove(id file.ID) {
	w.apply(remove(id))
	delete(w.model, id)
}

func (r *rig) discarded() file.Block { return r.disk.Counts().BlocksDiscarded }

func (r *rig) tidyOnce(idle bool) {
	r.t.Helper()
	_, err := r.Tidy(idle)
	r.must(err)
}

func TestOnlyReleasedSpaceIsDiscarded(t *testing.T) {
	eachKind(t, func(t *testing.T, k kind) {
		w := holding(t, k)
		kept := map[string]model{string(w.root): w.model.clone()}
		w.remove(id(0))
		for range 2 {
			w.tidyOnce(true)
			w.scrub()
			w.verifyRoots(kept)
			_, err := w.Commit()
			w.must(err)
		}
		before := w.disk.Counts()
		w.tidy()
		after := w.disk.Counts()
		if after.BlocksDiscarded-before.BlocksDiscarded < w.fileLen || after.Discards-before.Discards > 6 {
			t.Errorf("the requests went from %+v to %+v", before, after)
		}
		w.tidy()
		if w.disk.Counts() != after {
			t.Errorf("an idle module went on from %+v to %+v", after, w.disk.Counts())
		}
		w.reopen()
		w.verify(w.model)
		w.finish()
	})
}

func TestCloseAndScrubDiscardWhatIsLeft(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		w := holding(t, k)
		w.remove(id(0))
		w.checkpoint()
		w.must(w.Module.(io.Closer).Close())
		if w.discarded() < w.fileLen {
			t.Errorf("Close discarded %d blocks", w.discarded())
		}
		w.verify(w.model)

		w.open()
		address := w.address(id(1), 5)
		first := w.model[id(1)][5]
		w.remove(id(1))
		w.reopen()
		w.options.ReadOnly = true
		w.open()
		w.scrub()
		if !first.matches(w.disk.Peek(address)) {
			t.Error("a read-only module has discarded")
		}
		w.options.ReadOnly = false
		w.open()
		w.scrub()
		if first.matches(w.disk.Peek(address)) {
			t.Error("a scrub has left what was freed before a crash")
		}
		w.finish()
	})
}

func TestRefusedDiscardsDoNoHarm(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		w := holding(t, k)
		w.disk.SetFaults(simdev.Faults{RefusedDiscards: true})
		for range 3 {
			w.overwrite(id(0), span(0, w.fileLen))
			w.tidy()
			w.scrub()
		}
		if asked := w.disk.Counts().Discards; asked != 1 {
			t.Errorf("the device was asked %d times", asked)
		}
		w.verify(w.model)
		w.finish()
	})
}

func TestPowerCutDuringDiscards(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		base := newWorkload(newRig(t, kind{layout: k.layout}, 4*mib, 1), 1, 3, 150)
		base.run(24)
		var discarded file.Block
		cutEverywhere(t, base, func(w *workload) (err error) {
			for i := 0; i < 2 && err == nil; i++ {
				err = w.writeSome()
				if err == nil {
					_, _, err = w.Scrub(nil)
				}
			}
			discarded += w.discarded()
			return err
		})
		if discarded == 0 {
			t.Error("nothing was discarded")
		}
	})
}

// sluggish is a device whose discards take effect a second after they begin.
type sluggish struct {
	*simdev.Handle
	begun atomic.Int64
}

func (d *sluggish) Discard(s file.Span) error {
	d.begun.Add(1)
	time.Sleep(time.Second)
	return d.Handle.Discard(s)
}

func TestBusyModuleDiscardsInTheBackground(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		synctest.Test(t, func(t *testing.T) {
			w := holding(t, k)
			dev := &sluggish{Handle: w.disk.Open()}
			var err error
			w.Module, err = w.layout.Open(dev, w.root, w.options)
			w.must(err)
			w.remove(id(0))
			w.checkpoint()
			busyAfter := func(pause time.Duration) (batches int64) {
				time.Sleep(pause)
				start, before := time.Now(), dev.begun.Load()
				w.tidyOnce(false)
				w.overwrite(id(1), span(0, 1))
				synctest.Wait()
				if time.Since(start) > 0 {
					t.Error("other work waited for a discard")
				}
				return dev.begun.Load() - before
			}
			if early, late, beside := busyAfter(time.Second), busyAfter(time.Minute), busyAfter(0); early != 0 || late != 1 || beside != 0 {
				t.Errorf("%d discards began after a second, %d after a minute, and %d beside those", early, late, beside)
			}
			// These writes go round the device, and so into the space that is being discarded.
			for range 3 {
				w.overwrite(id(1), span(0, w.fileLen))
				w.checkpoint()
			}
			time.Sleep(time.Minute)
			w.verify(w.model)
			if busyAfter(0) != 0 {
				t.Error("space was discarded that another such minute would reuse")
			}
			w.finish()
		})
	})
}

func TestNoWriteWaitsForTheDiscardsOfAnIdleModuleOrAScrub(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		synctest.Test(t, func(t *testing.T) {
			w := holding(t, k)
			dev := &sluggish{Handle: w.disk.Open()}
			var err error
			w.Module, err = w.layout.Open(dev, w.root, w.options)
			w.must(err)
			w.remove(id(0))
			w.checkpoint()
			start := time.Now()
			for dev.begun.Load() == 0 {
				w.tidyOnce(true)
			}
			w.tidyOnce(true)
			if time.Since(start) >= time.Second {
				t.Error("a step of compaction waited for a discard")
			}
			w.tidy()
			scrubbed := make(chan struct{})
			go func() {
				defer close(scrubbed)
				w.scrub()
			}()
			synctest.Wait()
			start = time.Now()
			w.Release() // which takes the writer's lock
			if time.Since(start) > 0 {
				t.Error("the writer waited for a scrub's discards")
			}
			<-scrubbed
			w.finish()
		})
	})
}
