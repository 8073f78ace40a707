package object

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical"
	"loris/physical/object/internal/format"
	"loris/physical/object/internal/transfer"
)

const (
	mib file.Block = 1 << 20 / file.BlockSize
	// maxPackBlocks is the size of a pack on a large device with a quick store.
	maxPackBlocks = 8 * mib
	// maxDirtyPages is where changed pages are uploaded ahead of a commit.
	maxDirtyPages = 1024
)

// module keeps files in packs.
type module struct {
	member   *member
	options  physical.Options
	codec    format.Codec
	tree     *tree.Tree
	outbox   *transfer.Outbox
	cache    *transfer.Cache
	streams  streams
	usage    atomic.Pointer[physical.Usage]
	releases atomic.Uint64 // that have let go of packs
	entries  sync.RWMutex  // makes a change to a file's entries one step

	writer sync.Mutex // orders calls of Apply; the rest is the writer's
	table
	run       format.Run
	serial    uint64 // of the last pack
	open      openPack
	committed physical.Root
	changed   bool // since the last commit
	failure   error
	cleaner   cleaner
	sweep     sweep
}

func openModule(owner *member, encoded physical.Root, options physical.Options, codec format.Codec) (physical.Module, error) {
	root, err := format.DecodeRoot(encoded)
	if err != nil {
		return nil, err
	}
	if len(encoded) > 0 && root.Sealed != codec.Sealed() {
		return nil, fmt.Errorf("%w: only one of the bucket and its root is encrypted", file.ErrInvalid)
	}
	m := &module{member: owner, codec: codec, options: options, run: format.Run(rand.Uint64()), serial: root.Serial, committed: slices.Clone(encoded)}
	get := func(name string, offset int64, into []byte) (int, error) {
		return getKnown(owner.store, name, offset, into)
	}
	m.cache = transfer.NewCache(get, owner.store.Timeout())
	m.outbox = transfer.NewOutbox(owner.put, min(maxPackBlocks, owner.size/64), owner.store.Timeout())
	m.tree = tree.Open(root.Tree, m.pager(), options.Memory)
	m.table = newTable(m.tree, root.Totals)
	m.publish()
	return m, nil
}

// write runs work that changes the module. An error that is no refusal may have
// left a change half made, so it ends all writing.
func (m *module) write(work func() error) error {
	m.writer.Lock()
	defer m.writer.Unlock()
	if m.options.ReadOnly {
		return fmt.Errorf("the module is %w", file.ErrReadOnly)
	}
	if m.failure != nil {
		return m.failure
	}
	err := broken(work())
	if errors.Is(err, file.ErrIO) || errors.Is(err, file.ErrCorrupt) {
		m.failure = err
	}
	m.publish()
	return err
}

// broken says of damage that it is to the module's own structure.
func broken(err error) error {
	if errors.Is(err, file.ErrCorrupt) && !errors.Is(err, physical.ErrBroken) {
		return fmt.Errorf("%w: %w", physical.ErrBroken, err)
	}
	return err
}

// reserve is what the device keeps for garbage, cleaning and the tree's next pages.
func (m *module) reserve() file.Block { return reserveOf(m.member.size) }

func reserveOf(size file.Block) file.Block { return min(size/8, max(16*mib, size/64), 1024*mib) }

// Capacity returns how many bytes files may fill on a device of some size.
func Capacity(size int64) int64 {
	blocks := file.Block(size / file.BlockSize)
	return (blocks - reserveOf(blocks)).Bytes()
}

// garbage returns the blocks in packs that nothing names.
func (m *module) garbage() file.Block { return m.totals.Garbage + m.open.blocks() - m.open.live }

// unwritten returns what the changed pages will take.
func (m *module) unwritten() file.Block { return 2 * format.PageBlocks * file.Block(m.tree.Dirty()) }

// vacant returns how much more the store may hold.
func (m *module) vacant() file.Block {
	return m.member.size - m.totals.Stored - m.waiting - m.open.blocks() - m.unwritten()
}

func (m *module) publish() {
	u := physical.Usage{
		Size:    m.member.size - m.reserve(),
		Used:    m.totals.Stored - m.totals.Garbage + m.open.live + m.unwritten(),
		Waiting: m.waiting,
		Room:    max(0, m.vacant()-m.reserve()/4),
	}
	u.Size -= m.codec.SealCost(u.Free())
	u.Room -= m.codec.SealCost(u.Room)
	m.usage.Store(&u)
}

func (m *module) Usage() physical.Usage { return *m.usage.Load() }

func (m *module) Commit() (physical.Root, error) {
	if m.options.ReadOnly {
		return m.committed, nil
	}
	err := m.write(func() error {
		if !m.changed {
			return nil
		}
		if err := m.seal(); err != nil {
			return err
		}
		ref, err := m.sendPages()
		if err != nil {
			return err
		}
		if err := m.outbox.Flush(); err != nil {
			return err
		}
		m.committed, m.changed = format.Root{Tree: ref, Serial: m.serial, Totals: m.totals, Sealed: m.codec.Sealed()}.Encode(), false
		m.markCommitted()
		m.sweep.arm()
		return nil
	})
	if err != nil {
		return nil, err
	}
	return m.committed, nil
}

func (m *module) Release() {
	m.writer.Lock()
	defer m.writer.Unlock()
	objects := m.release()
	if len(objects) > 0 {
		m.releases.Add(1)
		m.member.collector.discard(objects)
		m.publish()
	}
}

func (m *module) nextPack() format.Pack {
	m.serial++
	return format.Pack{Serial: m.serial, Run: m.run}
}
