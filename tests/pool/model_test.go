package pool

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

const (
	mib       = 1 << 20 / file.BlockSize
	serialKey = file.Key("serial")
)

// rounds returns how often a seeded test runs: n times, or LORIS_SOAK times as often.
func rounds(n int) uint64 {
	factor, _ := strconv.Atoi(os.Getenv("LORIS_SOAK"))
	return uint64(n * max(1, factor))
}

// pattern fills a block with bytes that tell who wrote it, and where.
func pattern(block []byte, serial int, at file.Block) {
	if serial == 0 {
		clear(block)
		return
	}
	binary.LittleEndian.PutUint64(block, uint64(serial)*0x9e3779b97f4a7c15+uint64(at))
	binary.LittleEndian.PutUint64(block[8:], uint64(at)*0xc2b2ae3d27d4eb4f^uint64(serial))
	for n := 16; n < len(block); n *= 2 {
		copy(block[n:], block[:n])
	}
}

// step is one operation's effect on one file.
type step struct {
	serial int
	kind   file.Kind
	span   file.Span
}

// history is all that was done to a file, and how much of it must survive.
type history struct {
	steps   []step
	durable int
	raid    string // that it was made with
}

// model drives a pool. Each operation stamps its serial on the files that it
// names, so that after a crash each file says which of its states it should have.
type model struct {
	*simpool.Rig
	rand   *rand.Rand
	folder file.ID // named by each operation that creates or deletes
	files  map[file.ID]*history
	joint  map[int][]file.ID // operations that name several files
	others int               // files of other models on the same pool
	serial int
	buffer []byte
}

func newModel(r *simpool.Rig, seed uint64) *model {
	m := &model{Rig: r, rand: rand.New(rand.NewPCG(seed, 1)), files: map[file.ID]*history{}, joint: map[int][]file.ID{}}
	var err error
	m.folder, err = r.Store().NewID(logical.MainVolume)
	r.Must(err)
	m.files[m.folder] = &history{}
	r.Must(m.apply(file.Change{Kind: file.Create, File: m.folder}))
	return m
}

// fork returns a closed copy of a closed model, with a seed of its own.
func (m *model) fork(t testing.TB, seed uint64) *model {
	c := &model{m.Clone(t, seed), rand.New(rand.NewPCG(seed, 2)), m.folder, map[file.ID]*history{}, maps.Clone(m.joint), m.others, m.serial, nil}
	for id, h := range m.files {
		c.files[id] = &history{slices.Clone(h.steps), h.durable, h.raid}
	}
	return c
}

// apply stamps and applies an operation. Writes get their blocks here.
func (m *model) apply(op ...file.Change) error {
	m.serial++
	named := map[file.ID]bool{}
	for i := range op {
		c := &op[i]
		if named[c.File] = c.Kind != file.Delete; c.Kind == file.Write {
			m.buffer = slices.Grow(m.buffer[:0], int(c.Span.Len().Bytes())) // an operation has one write
			c.Blocks = file.Split(m.buffer[:c.Span.Len().Bytes()])
			for j, block := range c.Blocks {
				pattern(block, m.serial, c.Span.Start+file.Block(j))
			}
		}
	}
	stamped := slices.Clone(op)
	for _, id := range slices.SortedFunc(maps.Keys(named), file.ID.Compare) {
		if named[id] {
			stamped = append(stamped, file.Change{Kind: file.SetAttr, File: id, Key: serialKey, Value: fmt.Append(nil, m.serial)})
		}
	}
	err := m.Store().Apply(stamped)
	if err != nil && !m.Power.Off() {
		return err
	}
	for _, c := range op {
		m.files[c.File].steps = append(m.files[c.File].steps, step{m.serial, c.Kind, c.Span})
	}
	if len(named) > 1 {
		m.joint[m.serial] = slices.Collect(maps.Keys(named))
	}
	return err
}

func policy(id file.ID, settings ...string) file.Change {
	var p file.Policy
	for i := 0; i < len(settings); i += 2 {
		var err error
		if p, err = p.With(file.Setting(settings[i]), settings[i+1]); err != nil {
			panic(err)
		}
	}
	return file.Change{Kind: file.SetAttr, File: id, Key: file.PolicyKey, Value: p.Encode()}
}

// create makes a file with a RAID level, or with the pool's if that is empty.
func (m *model) create(raid string, settings ...string) (file.ID, error) {
	id, err := m.Store().NewID(logical.MainVolume)
	if err != nil {
		return id, err
	}
	op := []file.Change{{Kind: file.Touch, File: m.folder}, {Kind: file.Create, File: id}}
	if raid != "" {
		settings = append(settings, "raid", raid)
	}
	if len(settings) > 0 {
		op = append(op, policy(id, settings...))
	}
	m.files[id] = &history{raid: raid}
	if err = m.apply(op...); len(m.files[id].steps) == 0 {
		delete(m.files, id)
	}
	return id, err
}

func (m *model) write(id file.ID, start, blocks file.Block) error {
	// The size is always large, for the cache reads no further ahead.
	return m.apply(file.Change{Kind: file.Write, File: id, Span: file.Span{Start: start, End: start + blocks}}, file.Change{Kind: file.Resize, File: id, Size: 1 << 40})
}

func (m *model) delete(id file.ID) error {
	return m.apply(file.Change{Kind: file.Touch, File: m.folder}, file.Change{Kind: file.Delete, File: id})
}

// stream makes a file of some blocks, a mebibyte at a time.
func (m *model) stream(blocks file.Block, raid string, settings ...string) file.ID {
	m.T.Helper()
	id, err := m.create(raid, settings...)
	for at := file.Block(0); at < blocks && err == nil; at += mib {
		err = m.write(id, at, min(mib, blocks-at))
	}
	m.Must(err)
	return id
}

func (m *model) sync(id file.ID) error {
	err := m.Store().Sync(id)
	if h := m.files[id]; err == nil {
		h.durable = h.steps[len(h.steps)-1].serial
	}
	return err
}

// allDurable notes a checkpoint, if it succeeded.
func (m *model) allDurable(err error) error {
	for _, h := range m.files {
		if err == nil {
			h.durable = h.steps[len(h.steps)-1].serial
		}
	}
	return err
}

func (m *model) checkpoint() error { return m.allDurable(m.Pool.Checkpoint()) }

// live returns the files that exist, but for the folder.
func (m *model) live() (ids []file.ID) {
	for _, id := range slices.SortedFunc(maps.Keys(m.files), file.ID.Compare) {
		if steps := m.files[id].steps; id != m.folder && steps[len(steps)-1].kind != file.Delete {
			ids = append(ids, id)
		}
	}
	return ids
}

// contents returns the serial that last wrote each block of a file.
func (h *history) contents() (serials []int) {
	for _, s := range h.steps {
		switch s.kind {
		case file.Write:
			serials = append(serials, make([]int, max(0, int(s.span.End)-len(serials)))...)
			for b := s.span.Start; b < s.span.End; b++ {
				serials[b] = s.serial
			}
		case file.Punch:
			clear(serials[min(int(s.span.Start), len(serials)):min(int(s.span.End), len(serials))])
		}
	}
	return serials
}

// compare reads a file, and returns the number of blocks that gave an error.
// Other bytes than were written end the test.
func (m *model) compare(id file.ID) (unreadable int) {
	m.T.Helper()
	serials, want := m.files[id].contents(), make([]byte, file.BlockSize)
	buf, data := file.Split(make([]byte, min(mib, len(serials))*file.BlockSize)), file.Block(0)
	for at := 0; at < len(serials); at += mib {
		blocks := buf[:min(mib, len(serials)-at)]
		failed := m.Store().Read(id, file.Block(at), blocks, file.Internal) != nil
		for i, block := range blocks {
			b := file.Block(at + i)
			if serials[b] != 0 {
				data++
			}
			if failed {
				if err := m.Store().Read(id, b, blocks[i:i+1], file.Internal); errors.Is(err, file.ErrIO) || errors.Is(err, file.ErrCorrupt) {
					unreadable++
					continue
				}
			}
			if pattern(want, serials[b], b); !bytes.Equal(block, want) {
				m.T.Fatalf("file %v, block %d: got %x, want %x of operation %d", id, b, block[:16], want[:16], serials[b])
			}
		}
	}
	if info, err := m.Store().Stat(id); err != nil || info.Blocks != data {
		m.T.Fatalf("file %v has %d blocks, not %d: %v", id, info.Blocks, data, err)
	}
	return unreadable
}

// verify reads every file.
func (m *model) verify() {
	m.T.Helper()
	for _, id := range m.live() {
		if n := m.compare(id); n > 0 {
			m.T.Fatalf("%d blocks of file %v (%s) cannot be read", n, id, m.files[id].raid)
		}
	}
}

// stamp returns the last operation that a file shows.
func (m *model) stamp(id file.ID, folderStamp int) int {
	m.T.Helper()
	value, err := m.Store().GetAttr(id, serialKey)
	if steps := m.files[id].steps; errors.Is(err, file.ErrNotFound) {
		if last := steps[len(steps)-1]; last.kind == file.Delete && last.serial <= folderStamp {
			return last.serial
		}
		return 0
	}
	m.Must(err)
	serial, err := strconv.Atoi(string(value))
	m.Must(err)
	return serial
}

// recovered checks that a crash kept all that was acknowledged, and each
// operation wholly or not at all. It forgets the operations that were lost.
func (m *model) recovered() {
	m.T.Helper()
	m.forgetLost()
	if ids, err := m.Store().List(file.ID{Volume: logical.MainVolume}, 1<<20); err != nil || len(ids) != len(m.files)+m.others {
		m.T.Fatalf("the pool has %d files, not %d: %v", len(ids), len(m.files), err)
	}
}

// forgetLost is recovered, and lets the pool have any other files.
func (m *model) forgetLost() {
	m.T.Helper()
	stamps := map[file.ID]int{m.folder: m.stamp(m.folder, 0)}
	for id, h := range m.files {
		if stamps[id] = m.stamp(id, stamps[m.folder]); stamps[id] < h.durable {
			m.T.Fatalf("file %v is at operation %d, but %d was acknowledged", id, stamps[id], h.durable)
		}
	}
	for serial, ids := range m.joint {
		for _, id := range ids {
			if stamps[id] >= serial != (stamps[ids[0]] >= serial) {
				m.T.Fatalf("operation %d shows in only some of %v", serial, ids)
			}
		}
	}
	clear(m.joint)
	for id, h := range m.files {
		h.steps, h.durable = slices.DeleteFunc(h.steps, func(s step) bool { return s.serial > stamps[id] }), stamps[id]
		if len(h.steps) == 0 || h.steps[len(h.steps)-1].kind == file.Delete {
			delete(m.files, id)
		}
	}
}
