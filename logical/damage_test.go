package logical_test

import (
	"strings"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

func sample(t testing.TB) *simpool.Rig {
	r := simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64, 64)...)
	for _, raid := range []string{"none", "mirror", "stripe:3", "parity:2+1"} {
		id, err := r.Pool.NewID(logical.MainVolume)
		r.Must(err)
		policy, err := file.Policy{}.With(file.SettingRAID, raid)
		r.Must(err)
		r.Must(r.Store().Apply([]file.Change{
			{Kind: file.Create, File: id}, {Kind: file.SetAttr, File: id, Key: file.PolicyKey, Value: policy.Encode()},
			file.WriteBlocks(id, 220, file.Split(make([]byte, 80*file.BlockSize))), {Kind: file.Reserve, File: id, Span: file.Span{End: 9}},
		}))
	}
	r.Close()
	return r
}

// withHistory adds compressed data, a clone and two snapshots with graves.
func withHistory(r *simpool.Rig) *simpool.Rig {
	r.Open()
	ids, err := r.Pool.List(file.ID{Volume: logical.MainVolume}, 10)
	r.Must(err)
	r.Must(r.Pool.SetVolume(logical.MainVolume, file.Policy{Compress: file.Zstd}, 1<<30))
	r.Must(r.Pool.Settle(r.T.Context()))
	for i, name := range []string{"first", "second"} {
		_, err := r.Pool.CreateSnapshot(logical.MainVolume, name)
		r.Must(err)
		id := ids[1+2*i]
		r.Must(r.Store().Clone(file.Clone{From: id, Span: file.Span{Start: 230, End: 270}, To: id, At: 3}, nil))
		r.Must(r.Store().Apply([]file.Change{
			file.WriteBlocks(id, 250, file.Split(make([]byte, 9*file.BlockSize))), {Kind: file.Delete, File: ids[2*i]},
		}))
	}
	r.Close()
	return r
}

func TestCheckReportsALeak(t *testing.T) {
	r := sample(t)
	r.Open()
	r.Must(r.Pool.Forge(0))
	if problems := r.Problems(); len(problems) != 1 || !strings.Contains(problems[0].Error(), "d0 has leaked 4.0 KiB") {
		t.Errorf("got %v", problems)
	}
}

func forgeRecords(r *simpool.Rig, seed uint64) {
	for i := range r.Disks {
		m, err := r.Member(i)
		r.Must(err)
		records, err := m.Records()
		r.Must(err)
		forged, err := logical.ForgeRecord(seed, records[0])
		r.Must(err)
		r.Must(m.WriteRecord(forged))
		r.Must(m.Close())
	}
}

// Whatever the index and the record say, each call returns, with an error or
// without. A panic or a hang is the failure.
func FuzzForgedPool(f *testing.F) {
	bases := []*simpool.Rig{sample(f), withHistory(sample(f))}
	for seed := range uint64(200) {
		f.Add(seed + 1)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		r, ctx := bases[seed%2].Clone(t, seed), t.Context()
		r.Open()
		_ = r.Pool.Forge(seed)
		r.Abandon()
		forgeRecords(r, seed)
		if r.TryOpen(true) != nil {
			return
		}
		r.Must(r.Pool.Check(ctx, func(error) {}, nil))
		if r.Abandon(); r.TryOpen(false) != nil {
			return
		}
		ids, _ := r.Pool.List(file.ID{Volume: logical.MainVolume}, 10)
		blocks := file.Split(make([]byte, 300*file.BlockSize))
		snapshots := r.Pool.Snapshots(logical.MainVolume)
		for _, s := range snapshots {
			_, _ = r.Pool.Exclusive(ctx, s.ID)
			frozen, _ := r.Pool.List(file.ID{Volume: s.ID}, 10)
			ids = append(ids, frozen...)
		}
		for _, id := range ids {
			_, _ = r.Pool.Describe(id)
			_, _ = r.Pool.Space(id.Volume, file.Policy{})
			_ = r.Pool.Ranges(id, file.Whole(), func(logical.Range) bool { return true })
			_ = r.Pool.Read(id, 0, blocks, file.Internal)
			_ = r.Pool.Move(ctx, []logical.Move{{File: id, To: []logical.DeviceName{"d2"}}}, nil)
			_ = r.Store().Apply([]file.Change{file.WriteBlocks(id, 250, blocks[:10])})
			_ = r.Store().Clone(file.Clone{From: id, Span: file.Span{End: 300}, To: ids[0], At: 999}, nil)
		}
		_, _ = r.Pool.Scrub(ctx, nil)
		_, _ = r.Pool.LostFiles(10)
		if len(snapshots) > 0 {
			_ = r.Pool.WriteBack()
			_ = r.Pool.Rollback(snapshots[0].ID)
			r.Cache.Forget(logical.MainVolume)
			_ = r.Pool.DestroySnapshot(snapshots[0].ID)
		}
		for _, id := range ids {
			_ = r.Store().Apply([]file.Change{{Kind: file.Delete, File: id}})
		}
		_ = r.Pool.Remove(ctx, "d1", true, nil)
	})
}

// Whatever the index says, a repair leaves a pool that passes its check, and in which a
// second repair finds nothing.
func FuzzRepair(f *testing.F) {
	bases := []*simpool.Rig{sample(f), withHistory(sample(f))}
	for seed := range uint64(120) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		r := bases[seed%2].Clone(t, seed)
		r.Open()
		_ = r.Pool.Forge(seed)
		r.Abandon()
		_, err := r.TryRepair(logical.RepairOptions{})
		r.Must(err)
		r.Must(r.Pool.Settle(t.Context()))
		r.Check()
		before := r.Writes()
		losses, err := r.TryRepair(logical.RepairOptions{})
		r.Must(err)
		r.Close()
		if len(losses) > 0 || r.Writes() != before {
			t.Errorf("a second repair made %d writes, and gave up %v", r.Writes()-before, losses)
		}
	})
}
