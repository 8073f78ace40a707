package logical_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/logical/internal/chunk"
	"loris/logical/internal/record"
	"loris/logical/internal/txn"
	"loris/physical"
)

// put makes a file of one block, with pairs of settings and values.
func put(r *simpool.Rig, settings ...string) file.ID {
	id, err := r.Pool.NewID(logical.MainVolume)
	r.Must(err)
	var policy file.Policy
	for pair := range slices.Chunk(settings, 2) {
		policy, err = policy.With(file.Setting(pair[0]), pair[1])
		r.Must(err)
	}
	r.Must(r.Store().Apply([]file.Change{
		{Kind: file.Create, File: id}, {Kind: file.SetAttr, File: id, Key: file.PolicyKey, Value: policy.Encode()},
		file.WriteBlocks(id, 0, file.Split(make([]byte, file.BlockSize))),
	}))
	return id
}

// twoAndThree returns a pool of two SSDs and three disks.
func twoAndThree(t *testing.T, config simpool.Config) *simpool.Rig {
	specs := simpool.Mixed(64, 64, 64, 64, 64)
	specs[1].Class = physical.SSD
	return simpool.New(t, config, "mirror", specs...)
}

func blocksRead(r *simpool.Rig, work func()) (blocks file.Block) {
	for _, d := range r.Disks {
		blocks -= d.Counts().BlocksRead
	}
	work()
	for _, d := range r.Disks {
		blocks += d.Counts().BlocksRead
	}
	return blocks
}

func TestSurvivesKnowsWhatThePoolCanDoWithout(t *testing.T) {
	for _, format := range []physical.FormatVersion{physical.Format1, physical.Format2} {
		r := twoAndThree(t, simpool.Config{Format: format})
		mirror, single := put(r), put(r, "raid", "none", "tier", "d4")
		r.Must(r.Pool.Move(t.Context(), []logical.Move{{File: mirror, To: []logical.DeviceName{"d2", "d3"}}}, nil))
		expect := func(want map[chunk.Devices]bool) {
			t.Helper()
			for without, survives := range want {
				if r.Pool.Manager().Survives(without) != survives {
					t.Errorf("format %d, without %05b: the answer should be %v", format, without, survives)
				}
			}
		}
		r.Reopen()
		expect(map[chunk.Devices]bool{0b00001: true, 0b00100: format == physical.Format2})
		r.Must(r.Pool.Manager().Count(t.Context()))
		expect(map[chunk.Devices]bool{0b00101: true, 0b00011: false, 0b01100: false, 0b10000: false})
		r.Reopen(2, 4) // what is lost already is no reason to keep another device
		r.Must(r.Pool.Manager().Count(t.Context()))
		expect(map[chunk.Devices]bool{0b00001: true, 0b01000: false})
		r.Reopen()
		r.Must(r.Store().Apply([]file.Change{{Kind: file.Delete, File: single}}))
		r.Must(r.Pool.Upgrade())
		r.Must(r.Pool.Settle(t.Context())) // which finds out where the index lies
		r.Reopen()
		expect(map[chunk.Devices]bool{0b10101: true, 0b01100: false})
		r.Check()
	}
}

func TestADegradedPoolIsDescribedWithoutReadingItsIndex(t *testing.T) {
	r := twoAndThree(t, simpool.Config{})
	for range 3000 {
		put(r, "tier", "ssd")
	}
	single := put(r, "raid", "none", "tier", "d4")
	lost := func(want ...file.ID) {
		t.Helper()
		if got, err := r.Pool.LostFiles(10); err != nil || !slices.Equal(got, want) {
			t.Errorf("lost are %v, and not %v: %v", got, want, err)
		}
	}
	r.Limits = limits.Default()
	r.Limits.IndexMemory = 0
	r.Reopen(0)
	if read := blocksRead(r, func() { lost() }); read > 0 {
		t.Errorf("it took %d blocks to find that nothing is lost", read)
	}
	r.Reopen(4)
	lost(single)
	put(r)
	r.Must(r.Pool.Checkpoint())
	if read := blocksRead(r, func() { lost(single) }); read > 0 {
		t.Errorf("it took %d blocks to list the same file again", read)
	}
	clone := put(r, "raid", "none", "tier", "d4")
	r.Must(r.Store().Clone(file.Clone{From: single, Span: file.Span{End: 1}, To: clone, At: 5}, nil))
	lost(single, clone)
	r.Must(r.Store().Apply([]file.Change{{Kind: file.Delete, File: single}}))
	r.Must(r.Pool.WriteBack())
	lost(clone)
}

func TestARemovalIsCheckedWithoutReadingTheIndex(t *testing.T) {
	r := simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 64)...)
	for range 3000 {
		put(r, "tier", "ssd")
	}
	r.Reopen()
	m := r.Pool.Manager()
	read := blocksRead(r, func() {
		lack, err := m.Space.Lacking(m.Devices.View().Without(1))
		if !m.Index.FitsOn(2) || m.Index.FitsOn(1) || lack > 0 || err != nil {
			t.Errorf("two devices should be enough, and one not; they lack %d: %v", lack, err)
		}
	})
	if read > 32 { // of the modules, for the size of the index
		t.Errorf("the checks read %d blocks", read)
	}
	wide := put(r, "raid", "parity:2+1")
	refusal, _ := errors.AsType[*logical.FilesError](r.Pool.Remove(t.Context(), "d0", false, nil))
	if refusal == nil || !slices.Equal(refusal.Files, []file.ID{wide}) {
		t.Errorf("got %v", refusal)
	}
}

func TestAWrongTallyIsFoundAndRepaired(t *testing.T) {
	r, other := sample(t), withHistory(sample(t))
	newest := func(r *simpool.Rig, i int) (physical.Member, *record.Record) {
		m, err := r.Member(i)
		r.Must(err)
		stored, err := m.Records()
		r.Must(err)
		decoded, err := record.Decode(stored[0])
		r.Must(err)
		return m, decoded
	}
	_, foreign := newest(other, 0)
	for i := range r.Disks {
		m, rec := newest(r, i)
		rec.Totals.Tally = foreign.Totals.Tally
		rec.Sequence += 2
		r.Must(errors.Join(m.WriteRecord(rec.Encode()), m.Close()))
	}
	if problems := r.Problems(); len(problems) != 1 || !strings.Contains(fmt.Sprint(problems), "tally") {
		t.Fatalf("got %v", problems)
	}
	_, err := r.TryRepair(logical.RepairOptions{})
	r.Must(err)
	r.Check()
}

// The policy is admitted while three copies are still wanted, so it raises nothing.
func TestAPolicyInTheCacheKeepsTheMetadatasCopies(t *testing.T) {
	r := twoAndThree(t, simpool.Config{})
	r.Must(r.Store().Apply([]file.Change{{Kind: file.Delete, File: put(r, "raid", "mirror:3")}}))
	r.Must(r.Pool.Checkpoint())
	m := r.Pool.Manager()
	watch := m.Metadata.Watch()
	defer watch.Stop()
	put(r, "raid", "mirror:3")
	r.Must(m.Update(txn.Options{}, func(tx *txn.Tx) error {
		if !m.Metadata.Excessive(tx.Index) || tx.Metadata.Relax(tx.Index, watch) {
			t.Error("the index asks for no third copy, but the cache does")
		}
		return nil
	}))
}
