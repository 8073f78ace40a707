package core

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/tree"
	"loris/physical"
	"loris/physical/internal/space"
)

const (
	pageBlocks = tree.PageSize / file.BlockSize
	addrBits   = 40
	maxStep    = 1<<(64-addrBits) - 1
)

// site is where one copy of a page lies. Its two blocks are neighbours unless
// the device had no such pair left, so any free blocks will do for a commit.
//
//	bits 0 to 39: the first block | bits 40 to 63: from there to the second, at least 1
type site uint64

func siteOf(first, second space.Addr) site { return site(first) | site(second-first)<<addrBits }

func (s site) blocks() [pageBlocks]space.Addr {
	first := space.Addr(s & (1<<addrBits - 1))
	return [...]space.Addr{first, first + space.Addr(s>>addrBits)}
}

func (s site) whole() bool { return s>>addrBits == 1 }

func (s site) appendTransfers(list []transfer, page []byte) []transfer {
	at, halves := s.blocks(), file.Split(page)
	return append(list, transfer{at[0], halves[:1]}, transfer{at[1], halves[1:]})
}

// sites returns where the copies of a page lie. A lone page names one site twice.
func sites(p tree.Place) []site {
	if p.A == p.B {
		return []site{site(p.A)}
	}
	return []site{site(p.A), site(p.B)}
}

// pager is the storage of a module's tree.
type pager struct {
	disk     *disk
	options  physical.Options
	cipher   *crypt.Cipher // nil unless the module is encrypted
	stored   sync.Pool     // of buffers for encrypted pages
	ahead    readAhead
	fetched  sync.Map     // the stored bytes by tree.Ref, while Locate needs them
	checking atomic.Bool  // so nothing may be written
	freed    []tree.Place // that the space map has yet to hear of
}

// Free implements [tree.Pager].
func (p *pager) Free(place tree.Place) { p.freed = append(p.freed, place) }

// Read implements [tree.Pager].
func (p *pager) Read(ref tree.Ref, page []byte) error { return p.read(ref, page, nil) }

// read fills page with a good copy. If that is encrypted, contents gets its plaintext.
func (p *pager) read(ref tree.Ref, page, contents []byte) error {
	a, b := site(ref.A), site(ref.B)
	if p.readFetched(ref, page, contents) || p.disk.seeks && a.whole() && p.holds(a) && p.readAhead(ref, a, page, contents) {
		return nil
	}
	first := p.readCopy(ref, a, page, contents)
	if first == nil {
		return nil
	}
	if second := p.readCopy(ref, b, page, contents); second != nil {
		return lost(first, second)
	}
	return tree.Flaw(func() {
		if p.checking.Load() {
			return
		}
		p.report(first)
		if !p.options.ReadOnly && p.holds(a) {
			// If this fails, the copy is no worse, and a scrub will meet it again.
			_ = p.disk.write(a.appendTransfers(nil, page))
		}
	})
}

func (p *pager) readAhead(ref tree.Ref, s site, page, contents []byte) bool {
	return p.ahead.read(p.disk, s.blocks()[0], page, func() bool { return p.matches(ref, page, contents) })
}

func (p *pager) report(cause error) {
	if p.options.Damaged != nil {
		p.options.Damaged(cause)
	}
}

func (p *pager) holds(s site) bool {
	at := s.blocks()
	return at[0] < at[1] && at[1] < space.Addr(p.disk.size())
}

func (p *pager) readCopy(ref tree.Ref, s site, page, contents []byte) error {
	var failed unreadable
	if p.holds(s) {
		failed = p.disk.read(s.appendTransfers(nil, page))
	}
	return p.verifyCopy(ref, s, page, contents, failed)
}

// verifyCopy returns what is wrong with a copy that was read.
func (p *pager) verifyCopy(ref tree.Ref, s site, page, contents []byte, failed unreadable) error {
	at := s.blocks()
	err := cmp.Or(failed[at[0]], failed[at[1]])
	if err == nil && (!p.holds(s) || !p.matches(ref, page, contents)) {
		err = file.ErrCorrupt
	}
	if err != nil {
		return fmt.Errorf("the page at block %d: %w", at[0], err)
	}
	return nil
}

// lost returns the error for a page without a good copy. A device that only
// fails to answer may still have it.
func lost(first, second error) error {
	if errors.Is(first, file.ErrCorrupt) {
		return broken(first)
	}
	return broken(second)
}
