package plugins

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/logical"
)

// faultyPool is a pool on which one kind of call fails for one file.
type faultyPool struct {
	*logical.Pool
	call     string
	bad      file.ID
	cause    error
	repaired atomic.Bool
	failures atomic.Int64
}

// damage restarts the engine on a pool where a call fails for a file.
func (r *rig) damage(call string, bad file.ID, cause error) *faultyPool {
	p := &faultyPool{call: call, bad: bad, cause: cause}
	r.wrap = func(pool *logical.Pool) source {
		p.Pool = pool
		return p
	}
	r.restart()
	return p
}

func (p *faultyPool) fault(call string, ids ...file.ID) error {
	if call != p.call || !slices.Contains(ids, p.bad) || p.repaired.Load() {
		return nil
	}
	p.failures.Add(1)
	return fmt.Errorf("a page of the index: %w", p.cause)
}

// Move fails as a whole, as it does if the index cannot be read midway.
func (p *faultyPool) Move(ctx context.Context, moves []logical.Move, progress logical.Progress) error {
	for _, m := range moves {
		if err := p.fault("Move", m.File); err != nil {
			return err
		}
	}
	return p.Pool.Move(ctx, moves, progress)
}

func (p *faultyPool) Describe(id file.ID) (logical.File, error) {
	if err := p.fault("Describe", id); err != nil {
		return logical.File{}, err
	}
	return p.Pool.Describe(id)
}

func (p *faultyPool) SetTypes(types map[file.ID]file.Type) error {
	if _, has := types[p.bad]; has {
		if err := p.fault("Describe", p.bad); err != nil {
			return err
		}
	}
	return p.Pool.SetTypes(types)
}

func (p *faultyPool) Ranges(id file.ID, span file.Span, visit func(logical.Range) bool) error {
	if err := p.fault("Ranges", id); err != nil {
		return err
	}
	return p.Pool.Ranges(id, span, visit)
}

func (p *faultyPool) List(from file.ID, limit int) ([]file.ID, error) {
	ids, err := p.Pool.List(from, limit)
	if err := p.fault("List", ids...); err != nil {
		return ids[:slices.Index(ids, p.bad)], err
	}
	return ids, err
}

func faults() map[string]error {
	return map[string]error{"Move": file.ErrCorrupt, "Describe": file.ErrIO, "Ranges": file.ErrCorrupt, "List": file.ErrIO}
}

func TestOtherFilesArePromotedPastDamage(t *testing.T) {
	for call, cause := range faults() {
		t.Run(call, func(t *testing.T) {
			background(t, hybrid(), func(r *rig) {
				var ids []file.ID
				for range 5 {
					ids = append(ids, r.createOn("reader", mib))
				}
				bad, good := ids[1], slices.Delete(slices.Clone(ids), 1, 2)
				pool := r.tier("policy", "rank").damage(call, bad, cause)
				use := func() {
					for _, id := range ids {
						r.readAtRandom(id, 500)
					}
					r.sleep(time.Minute)
				}
				use()
				for _, id := range good {
					r.expectOn(id, "ssd")
					if f, err := r.pool.Describe(id); err != nil || f.Type != file.LargeReadRandom {
						r.Errorf("file %v has the type %v and the error %v", id, f.Type, err)
					}
				}

				failures := pool.failures.Load()
				use()
				// The one pass lists the files once, which runs into the damage.
				allowed := map[string]int64{"List": 1}[call]
				if more := pool.failures.Load() - failures; failures == 0 || more > allowed {
					r.Errorf("the damage was met %d times at first, and then %d times more", failures, more)
				}

				pool.repaired.Store(true)
				r.sleep(time.Hour)
				use()
				r.expectOn(bad, "ssd")
			})
		})
	}
}

// overfill leaves the SSD short of headroom, and returns the file that is first to be demoted.
func (r *rig) overfill() file.ID {
	first := r.create(12 * mib)
	r.fill()
	return first
}

func TestHeadroomIsRestoredPastDamage(t *testing.T) {
	for call, cause := range faults() {
		t.Run(call+" in the background", func(t *testing.T) {
			background(t, hybrid(), func(r *rig) {
				bad := r.overfill()
				r.damage(call, bad, cause)
				r.sleep(5 * time.Second)
				r.expectHeadroom()
				r.expectOn(bad, "ssd")
			})
		})
		t.Run(call+" in a run", func(t *testing.T) {
			r := newRig(t, "none", hybrid()...)
			bad := r.overfill()
			pool := r.damage(call, bad, cause)
			_, err := r.engine.Run(t.Context(), false, nil)
			if call != "Move" {
				r.must(err)
			} else if !errors.Is(err, cause) || !strings.Contains(err.Error(), "file "+bad.String()) || pool.failures.Load() != 1 {
				t.Errorf("after %d failed moves, got %v", pool.failures.Load(), err)
			}
			r.settle()
			r.expectHeadroom()
			r.expectOn(bad, "ssd")
		})
	}
}

func TestARunTriesADamagedFileAgain(t *testing.T) {
	for _, call := range []string{"Move", "Describe"} {
		r := newRig(t, "none", hybrid()...)
		id := r.createOn("reader", mib)
		pool := r.damage(call, id, file.ErrIO)
		r.readAtRandom(id, 500)
		if report, _ := r.engine.Run(t.Context(), false, nil); report.Count != 0 {
			t.Errorf("with %s failing, got %+v", call, report)
		}
		if call == "Move" {
			r.expectReason(id, "last move failed")
		}
		pool.repaired.Store(true)
		r.run()
		r.expectOn(id, "ssd")
	}
}

func TestALostBlockDoesNotPauseTiering(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		const marker = "the only copy"
		lost, good := r.create(0, "tier=reader"), r.createOn("reader", 2*mib)
		op := file.Begin(r.pool)
		op.Write(lost, 0, []byte(strings.Repeat(marker, file.BlockSize)))
		r.must(op.Commit())
		r.settle()
		disk := r.disks[1]
		written := disk.Written()
		at := slices.IndexFunc(written, func(b file.Block) bool { return strings.Contains(string(disk.Peek(b)), marker) })
		disk.SetFaults(simdev.Faults{Unreadable: written[at : at+1]})
		_, err := r.pool.Scrub(r.Context(), nil)
		r.must(err)
		r.settle()
		if ids, err := r.pool.LostFiles(2); err != nil || !slices.Equal(ids, []file.ID{lost}) {
			r.Fatalf("the lost files are %v, with the error %v", ids, err)
		}

		r.readAtRandom(good, 500)
		r.sleep(2 * time.Minute)
		r.expectOn(good, "ssd")
		if why := r.engine.Resting(); why != "" {
			r.Errorf("tiering is paused: %s", why)
		}
		disk.SetFaults(simdev.Faults{})
		r.remove(lost)
	})
}

func TestALostPageOfTheIndexDoesNotPauseTiering(t *testing.T) {
	background(t, hybrid(), func(r *rig) {
		const marker = "only in the index"
		lost := r.create(0)
		for i := range 60 { // several pages
			r.must(r.pool.Apply([]file.Change{{Kind: file.SetAttr, File: lost, Key: file.Key(fmt.Sprint(i)), Value: []byte(strings.Repeat(fmt.Sprint(marker, i, "."), 40))}}))
		}
		good := r.createOn("reader", 2*mib)
		r.settle()
		for _, disk := range r.disks {
			disk.SetFaults(simdev.Faults{Unreadable: slices.DeleteFunc(disk.Written(), func(b file.Block) bool {
				return !strings.Contains(string(disk.Peek(b)), marker+"30.")
			})})
		}
		r.remount(false, r.disks)
		if _, err := r.pool.ListAttrs(lost, "", "\xff", 100); err == nil || !r.pool.Condition().MetadataLost {
			r.Fatalf("the attributes give %v in a pool with %+v", err, r.pool.Condition())
		}

		r.readAtRandom(good, 500)
		r.sleep(2 * time.Minute)
		r.expectOn(good, "ssd")
		for _, disk := range r.disks {
			disk.SetFaults(simdev.Faults{})
		}
		r.must(r.pool.Settle(r.Context()))
	})
}
