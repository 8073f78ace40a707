package pool

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

// hardToPack returns a write whose frames shrink by less than a quarter.
func hardToPack(id file.ID, start, blocks file.Block) []file.Change {
	write, noise := file.WriteBlocks(id, start, file.Split(make([]byte, blocks.Bytes()))), rand.NewChaCha8([32]byte{})
	for _, block := range write.Blocks {
		_, _ = noise.Read(block[:file.BlockSize*3/4])
	}
	return []file.Change{write}
}

// zeroRange is what fallocate makes of FALLOC_FL_ZERO_RANGE.
func zeroRange(id file.ID, start, blocks file.Block) []file.Change {
	span := file.Span{Start: start, End: start + blocks}
	return []file.Change{{Kind: file.Punch, File: id, Span: span}, {Kind: file.Reserve, File: id, Span: span}}
}

// fits reports whether there was room for something. Any other error ends the test.
func (m *model) fits(err error) bool {
	m.T.Helper()
	if !errors.Is(err, file.ErrNoSpace) {
		m.Must(err)
	}
	return err == nil
}

func (m *model) snapshot() file.VolumeID {
	m.T.Helper()
	s, err := m.Pool.CreateSnapshot(logical.MainVolume, fmt.Sprint(m.serial))
	m.Must(err)
	return s.ID
}

func TestRepackingLeavesAcceptedDataItsRoom(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{CacheSize: 256 << 20}, "none", simpool.Mixed(96)...), 0)
	packed := m.stream(0, "", "compress", "zstd")
	for at := file.Block(0); at < 32*mib; at += mib {
		m.Must(m.Store().Apply(hardToPack(packed, at, mib)))
	}
	m.Must(m.checkpoint())
	m.stream(file.BlocksFor(m.free())-30*mib, "")
	m.Must(m.checkpoint())
	for at := file.Block(0); at < 32*mib; at += 16 {
		m.Must(m.Store().Apply(hardToPack(packed, at, 1)))
	}
	m.Must(m.sync(m.stream(22*mib, "")))
	m.Reopen()
	m.Must(m.delete(packed))
	m.verify()
	m.Check()
}

func TestZeroingPromisesNoMoreThanThePoolHas(t *testing.T) {
	for name, c := range map[string]struct {
		compress    string
		snapshot    bool
		start, step file.Block
	}{
		"holes":             {"none", false, 8 * mib, 2},
		"a snapshot's data": {"none", true, 0, mib},
		"compressed data":   {"zstd", false, 0, mib},
	} {
		t.Run(name, func(t *testing.T) {
			m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64)...), 0)
			zeroed, promised := m.stream(8*mib, "", "compress", c.compress), m.stream(0, "")
			m.Must(m.apply(file.Change{Kind: file.Reserve, File: promised, Span: file.Span{End: 4 * mib}}))
			if c.snapshot {
				m.snapshot()
			}
			m.fill(m.stream(0, ""))
			for at := c.start; at < c.start+8*mib && m.fits(m.apply(zeroRange(zeroed, at, c.step)...)); {
				at += c.step
			}
			for at := file.Block(0); at < 4*mib; at += 16 {
				m.Must(m.write(promised, at, 16))
			}
			m.verify()
			m.Check()
		})
	}
}

func TestAFullPoolZeroesWhatAFileHasAlone(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64)...), 0)
	id := m.stream(0, "")
	m.fill(id)
	m.Must(m.apply(zeroRange(id, 0, 8)...))
	m.Check()
}

// A snapshot's graves take as much of the index for one block of a cell as for all.
func TestAFullPoolOutlivesDeletingAScatteredFile(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64)...), 0)
	scattered := m.stream(0, "")
	for at := range file.Block(11000) {
		m.Must(m.Store().Apply([]file.Change{file.WriteBlocks(scattered, at*mib, [][]byte{make([]byte, file.BlockSize)})}))
	}
	snapshot := m.snapshot()
	filler := m.stream(0, "")
	blocks := m.fill(filler)
	deleted := m.fits(m.delete(scattered))
	m.Must(errors.Join(m.sync(scattered), m.checkpoint(), m.Pool.DestroySnapshot(snapshot)))
	if !deleted {
		m.Must(m.delete(scattered))
	}
	m.Must(m.write(filler, blocks, 8*mib))
	m.verify()
	m.Check()
}

// ofSmallFiles returns a closed pool that is full of files of one block.
func ofSmallFiles(t *testing.T, withSnapshot bool) *model {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	if withSnapshot {
		m.snapshot()
	}
	for more := true; more; {
		id, err := m.create("")
		more = m.fits(err) && m.fits(m.apply(file.Change{Kind: file.Write, File: id, Span: file.Span{End: 1}},
			file.Change{Kind: file.SetAttr, File: id, Key: "inode", Value: make([]byte, 200)}))
	}
	m.Must(m.checkpoint())
	m.Close()
	return m
}

// Each of these rewrites more of the index than the devices have room for at once.
func TestAFullPoolOfSmallFilesIsAdministered(t *testing.T) {
	t.Parallel()
	plain, snapshotted := ofSmallFiles(t, false), ofSmallFiles(t, true)
	useUpTheReserve := func(m *model) (snapshot file.VolumeID) {
		for _, id := range m.live()[:200] { // makes room for one more snapshot
			m.Must(m.delete(id))
		}
		m.Must(m.checkpoint())
		snapshot = m.snapshot()
		ids := m.live()
		for _, id := range ids[:len(ids)-1] {
			m.Must(m.Store().Apply([]file.Change{{Kind: file.Delete, File: id}}))
		}
		return snapshot
	}
	for name, c := range map[string]struct {
		base *model
		work func(*model)
	}{
		"a new default": {plain, func(m *model) {
			m.Must(m.Pool.SetVolume(logical.MainVolume, file.Policy{Compress: file.Zstd}, 0))
		}},
		"types": {plain, func(m *model) {
			types := map[file.ID]file.Type{}
			for _, id := range m.live() {
				types[id] = file.Unknown + 1
			}
			m.Must(m.Pool.SetTypes(types))
		}},
		"a first snapshot, under which the files could not be deleted": {plain, func(m *model) {
			if _, err := m.Pool.CreateSnapshot(logical.MainVolume, "s"); !errors.Is(err, file.ErrNoSpace) {
				m.T.Errorf("it is taken: %v", err)
			}
		}},
		"a rollback":               {snapshotted, func(m *model) { m.Must(m.Pool.Rollback(useUpTheReserve(m))) }},
		"a snapshot's destruction": {snapshotted, func(m *model) { m.Must(m.Pool.DestroySnapshot(useUpTheReserve(m))) }},
	} {
		t.Run(name, func(t *testing.T) {
			m := c.base.fork(t, 0)
			m.Open()
			c.work(m)
			m.Must(m.Pool.Settle(t.Context()))
			ids := m.live()
			m.Must(m.delete(ids[len(ids)-1]))
			m.Check()
		})
	}
}

func TestSnapshotsOnAFullPool(t *testing.T) {
	for seed := range rounds(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			raids := []string{"mirror", "mirror:3", "parity:2+1"}
			w := newWorld(simpool.New(t, pickConfig(seed), raids[seed%2*2], simpool.Mixed(64, 64, 64)...), seed)
			v, err := w.Pool.CreateVolume("ballast", file.Policy{}, 0)
			room, spaceErr := w.Pool.Space(v.ID, file.Policy{})
			ballast := file.ID{Volume: v.ID, Number: ledger}
			w.Must(errors.Join(err, spaceErr, w.Store().Apply([]file.Change{{Kind: file.Create, File: ballast}})))
			for at := file.Block(0); at < file.BlocksFor(room.Free)-5*mib; at += mib {
				w.Must(w.Store().Apply([]file.Change{file.WriteBlocks(ballast, at, file.Split(make([]byte, 1<<20)))}))
			}
			w.run(300, raids...)
			w.Reopen(w.rand.IntN(3))
			w.run(200, raids...)
			w.verify()
			w.Reopen()
			w.empty()
			w.Must(w.Pool.DestroyVolume(v.ID))
			w.settle()
			w.Check()
		})
	}
}
