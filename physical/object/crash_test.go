package object_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
	"loris/physical/object"
)

// sizes are the files that exist.
type sizes map[int]file.Block

// churn makes and deletes files until the power fails. It notes each state that
// it tries to record, and returns the last that was acknowledged.
func churn(r *rig, rng *rand.Rand, states map[uint64]sizes, from uint64) (acknowledged uint64) {
	now := maps.Clone(states[from])
	for acknowledged = from; ; {
		var err error
		switch n := rng.IntN(24); {
		case n >= 21:
			sequence := uint64(len(states))
			states[sequence] = maps.Clone(now)
			err = r.checkpoint(sequence)
			if err == nil {
				acknowledged = sequence
			}
		case n >= 18:
			_, err = r.Tidy(true)
		case now[n] > 0:
			err = r.Apply([]file.Change{{Kind: file.Delete, File: fileID(n)}})
			delete(now, n)
		default:
			now[n] = file.Block(1 + rng.IntN(100))
			err = r.Apply([]file.Change{{Kind: file.Create, File: fileID(n)}, file.WriteBlocks(fileID(n), 0, file.Split(content(n, now[n])))})
		}
		if err != nil {
			if !r.power.Off() {
				r.must(err)
			}
			return acknowledged
		}
	}
}

func TestPowerCuts(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, rng := simulated(t, 64<<20, seed), rand.New(rand.NewPCG(seed, 0))
			states, opened := map[uint64]sizes{0: {}}, uint64(0)
			for range 25 {
				r.power.CutAfter(1 + rng.IntN(25))
				acknowledged := churn(r, rng, states, opened)
				r.power.Restore()
				opened = r.restart()
				if opened < acknowledged {
					t.Fatalf("record %d was acknowledged, and %d is the newest", acknowledged, opened)
				}
				if ids, err := r.Files(file.ID{}, 99); err != nil || len(ids) != len(states[opened]) {
					t.Fatalf("it has the files %v (%v), and should have %v", ids, err, states[opened])
				}
				for n, blocks := range states[opened] {
					r.must(r.get(n, blocks))
				}
				r.check()
			}
		})
	}
}

func TestLateRecordOfACrashedRunDoesNotCount(t *testing.T) {
	r := simulated(t, 64<<20, 1)
	r.must(r.checkpoint(1))
	before := r.bucket.Objects()
	r.must(r.checkpoint(2))
	late := r.bucket.Objects()
	maps.DeleteFunc(late, func(name string, _ []byte) bool { return before[name] != nil })
	for name := range late {
		r.bucket.Replace(name, nil)
	}
	r.restart()
	_, err := r.member.Mend(true) // as a pool does when it is opened for writing
	r.must(err)
	for name, data := range late {
		r.bucket.Replace(name, data)
	}
	if got := r.restart(); got != 1 || len(late) != 1 {
		t.Errorf("after %d late objects, record %d is the newest", len(late), got)
	}
}

func TestMountThatWasTakenOverDeletesNothing(t *testing.T) {
	first := simulated(t, 64<<20, 1)
	first.put(0, mib)
	first.must(first.checkpoint(1))
	second := *first
	var err error
	second.member, err = object.Open(first.connect())
	first.must(err)
	second.restart()
	second.must(second.checkpoint(2))

	first.remove(0)
	first.must(first.checkpoint(3))
	first.must(first.member.Close())
	if err := first.checkpoint(4); err == nil || !strings.Contains(err.Error(), "taken over") {
		t.Errorf("its next checkpoint gave %v", err)
	}
	if got := second.restart(); got != 2 {
		t.Errorf("record %d is the newest", got)
	}
	second.must(second.get(0, mib))
}

func flipped(data []byte, at int) []byte {
	data = bytes.Clone(data)
	data[at] ^= 1
	return data
}

func TestDamagedDataIsAnError(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"flipped": func(data []byte) []byte { return flipped(data, 3*file.BlockSize) },
		"short":   func(data []byte) []byte { return data[:3*file.BlockSize+1] },
		"missing": func([]byte) []byte { return nil },
	} {
		t.Run(name, func(t *testing.T) {
			r := simulated(t, object.DefaultSize, 1)
			r.put(0, 4)
			r.put(1, 2*mib-8)
			r.reopen()
			names, _ := r.stored(".data")
			r.bucket.Replace(names[0], damage(r.bucket.Objects()[names[0]]))
			r.remove(1)
			r.tidy() // which must not give damage a new checksum
			bad, cause := r.Fetch(fileID(0), 0, file.Split(make([]byte, 4*file.BlockSize)))
			if !slices.Contains(bad, 3) || name != "missing" && len(bad) > 1 || !errors.Is(cause, file.ErrCorrupt) {
				t.Errorf("blocks %v are bad, with %v", bad, cause)
			}
		})
	}
}

func TestPagesHaveTwoCopies(t *testing.T) {
	r := simulated(t, object.DefaultSize, 1)
	r.put(0, 4)
	r.reopen()
	a, _ := r.stored(".a")
	b, _ := r.stored(".b")
	whole := r.bucket.Objects()[a[0]]
	r.bucket.Replace(a[0], flipped(whole, 5))
	r.must(r.get(0, 4))
	if r.damaged != 1 {
		t.Errorf("%d bad copies were reported", r.damaged)
	}
	if done, err := r.scrub(); err != nil || done.Repaired == 0 || !bytes.Equal(r.bucket.Objects()[a[0]], whole) {
		t.Errorf("the scrub gave %+v, %v", done, err)
	}
	r.bucket.Replace(a[0], nil)
	r.bucket.Replace(b[0], flipped(whole, 5))
	r.restart()
	if !errors.Is(r.get(0, 4), physical.ErrBroken) {
		t.Errorf("without a good copy, a read gave %v", r.get(0, 4))
	}
}

func TestDamagedHeadIsMended(t *testing.T) {
	r := simulated(t, object.DefaultSize, 1)
	r.must(r.checkpoint(7))
	for name, data := range r.bucket.Objects() {
		r.bucket.Replace(name, flipped(data, 70))
	}
	if got := r.restart(); got != 7 {
		t.Errorf("record %d is the newest", got)
	}
	for _, want := range []int{1, 0} {
		if bad, err := r.member.Mend(true); bad != want || err != nil {
			t.Errorf("Mend gave %d, %v; want %d", bad, err, want)
		}
	}
}

func TestEraseLeavesOtherObjects(t *testing.T) {
	r := simulated(t, 64<<20, 1)
	r.put(0, 20*mib)
	r.must(r.checkpoint(1))
	r.bucket.Replace("heads/tails", []byte("not ours"))
	r.must(r.member.Erase())
	if names, _ := r.stored(""); !slices.Equal(names, []string{"heads/tails"}) {
		t.Errorf("it leaves %v", names)
	}
	for _, bucket := range []*simdev.Bucket{r.bucket, r.power.Bucket()} {
		if _, err := object.Open(bucket.Open()); !errors.Is(err, physical.ErrNoLabel) {
			t.Errorf("Open gave %v", err)
		}
	}
}
