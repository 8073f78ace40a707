package core

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/tree"
	"loris/physical"
	"loris/physical/internal/space"
)

const (
	minBlocks = 512
	maxBlocks = 1 << addrBits

	defaultMemory = 16 << 20
	// pageMemory is about what a changed page takes, with its encoded bytes.
	pageMemory = 20 << 10
	minDirty   = 32
)

// Module is a [physical.Module].
type Module struct {
	disk    *disk
	pager   *pager
	tree    *tree.Tree
	options physical.Options
	layout  Layout
	cipher  *crypt.Cipher // nil unless the module is encrypted
	sumLen  file.Block    // the bytes that vouch for a block
	gates   gates
	usage   atomic.Pointer[physical.Usage]

	sealBuffers sync.Pool

	writer     sync.Mutex // guards all below
	policy     Policy
	space      *space.Map
	root       physical.Root // of the last commit
	failure    error
	unflushed  bool
	dirtyLimit int
	backRefs   map[space.Addr]backRef // changes to the reverse map; an empty one deletes
	discards   discards

	pages      int64  // of the tree that have a place
	freshPages int64  // those of them that no root has
	lonePages  int64  // those of them that have one copy
	loneCursor []byte // where the search for those goes on
	cursor     space.Addr
	debt       file.Block // see Spend
}

// Open returns the module that an encoded root names. It does no I/O. With a cipher, the
// module is encrypted.
func Open(area physical.Device, encoded physical.Root, options physical.Options, layout Layout, cipher *crypt.Cipher) (physical.Module, error) {
	r := root{sealed: cipher != nil, layout: layout.Tag, size: min(area.Size(), maxBlocks)}
	if len(encoded) > 0 {
		var err error
		r, err = decodeRoot(encoded)
		if err != nil {
			return nil, broken(err)
		}
	}
	switch {
	case r.layout != layout.Tag:
		return nil, fmt.Errorf("%w: the root belongs to another layout", file.ErrInvalid)
	case r.sealed != (cipher != nil):
		return nil, fmt.Errorf("%w: only one of the device and its root is encrypted", file.ErrInvalid)
	case r.size > area.Size():
		return nil, fmt.Errorf("the device is %w", physical.ErrTruncated)
	case r.size < minBlocks:
		return nil, fmt.Errorf("%w: a module needs %d blocks, and has %d", file.ErrInvalid, minBlocks, r.size)
	}
	if options.Memory <= 0 {
		options.Memory = defaultMemory
	}
	dirtyMemory := min(options.Memory, defaultMemory) / 2 // more memory is of use only to reads
	m := &Module{
		disk: &disk{device: area, seeks: options.Seeks}, options: options, layout: layout,
		root: append(physical.Root(nil), encoded...), dirtyLimit: max(minDirty, int(dirtyMemory/pageMemory)),
		pages: r.pages, lonePages: r.lonePages, cursor: r.cursor,
		backRefs: map[space.Addr]backRef{}, cipher: cipher, sumLen: sumLen,
	}
	m.disk.blocks.Store(int64(r.size))
	if cipher != nil {
		m.sumLen = crypt.SealLen
	}
	m.pager = &pager{disk: m.disk, options: options, cipher: cipher}
	m.tree = tree.Open(r.tree, m.pager.forTree(), options.Memory-dirtyMemory)
	m.space = space.Open(m.tree, r.tree, m.pager.forTree(), r.size, r.totals)
	m.discards = discards{lastRound: time.Now(), lastClock: r.totals.Clock}
	if !options.ReadOnly {
		m.discards.device, _ = area.(physical.Discarder)
	}
	m.policy = layout.Policy(m)
	m.publishUsage()
	return m, nil
}

// broken says of damage to the module's own structure that it is that.
func broken(err error) error {
	if errors.Is(err, file.ErrCorrupt) && !errors.Is(err, physical.ErrBroken) {
		return fmt.Errorf("%w: %w", physical.ErrBroken, err)
	}
	return err
}

// change runs the two phases of whatever changes the module. The first may
// refuse, having changed nothing. A failure of the second leaves the state half
// changed, so that it must never be committed.
func (m *Module) change(prepare, carryOut func() error) error {
	m.writer.Lock()
	defer m.writer.Unlock()
	if m.failure != nil {
		return m.failure
	}
	if m.options.ReadOnly {
		return fmt.Errorf("the device is %w", file.ErrReadOnly)
	}
	err := prepare()
	if err != nil && !errors.Is(err, file.ErrIO) && !errors.Is(err, file.ErrCorrupt) {
		return err
	}
	if err == nil {
		err = carryOut()
	}
	if err == nil && len(m.backRefs) > 0 {
		err = m.saveBackRefs()
	}
	if err == nil {
		err = m.freeOldPages()
	}
	m.failure = broken(err)
	m.publishUsage()
	return m.failure
}

func nothing() error { return nil }

// Tidy implements [physical.Module].
func (m *Module) Tidy(idle bool) (more bool, err error) {
	if m.options.ReadOnly {
		return false, nil
	}
	var discarding *discardBatch
	err = m.change(nothing, func() (err error) {
		if idle && m.lonePages > 0 && m.CanMove(nil) {
			more, err = m.pairLonePages()
		}
		if !more && err == nil {
			more, err = m.policy.Tidy(idle)
		}
		// Cleaning reuses freed space, so an idle device discards after that.
		if (!more || !idle) && err == nil {
			var backlog bool
			discarding, backlog, err = m.scheduleDiscards(idle)
			more = more || backlog
		}
		return err
	})
	discarding.linger()
	return more && err == nil, err
}
