package core

import (
	"cmp"
	"slices"
	"sync"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/tree"
)

// In an encrypted module, each block has a seal where it would have a checksum, and each page
// is sealed. Compaction and repairs copy what is stored, and so never encrypt anything twice.

// sealBatch is how many blocks are encrypted while the ones before them are being written.
const sealBatch = 256

// sealBuffer holds a batch of ciphertext. An allocation of this size is aligned for direct I/O.
type sealBuffer [sealBatch*file.BlockSize + crypt.SealLen]byte

// sealedPager is the [tree.Sealer] of an encrypted module.
type sealedPager struct{ *pager }

func (p sealedPager) Seal(page []byte) tree.Tag { return p.cipher.SealPage(page) }

func (p sealedPager) Read(ref tree.Ref, page []byte) error {
	stored, ok := p.stored.Get().(*[tree.PageSize]byte)
	if !ok {
		stored = new([tree.PageSize]byte)
	}
	err := p.read(ref, stored[:], page)
	if err == nil { // or else a flaw may yet rewrite a copy from it
		p.stored.Put(stored)
	}
	return err
}

// forTree returns the pager as its trees must see it.
func (p *pager) forTree() tree.Pager {
	if p.cipher != nil {
		return sealedPager{p}
	}
	return p
}

// matches reports whether a stored page is the one that ref names. It decrypts one that is
// encrypted into contents, unless that is nil.
func (p *pager) matches(ref tree.Ref, page, contents []byte) bool {
	if p.cipher != nil {
		return p.cipher.OpenNamedPage(contents, page, ref)
	}
	return ref.Matches(page)
}

// contents returns what a stored page holds, or nil if it cannot be a page.
func (p *pager) contents(stored []byte) []byte {
	if p.cipher == nil {
		return stored
	}
	return p.cipher.OpenPage(stored)
}

// sealCost returns what the seals of some data take beyond checksums: two copies in pages that
// are two thirds full, and as much again of the reserve.
func (m *Module) sealCost(data file.Block) file.Block {
	return 2 * entryCost(int64(data*(m.sumLen-sumLen)))
}

// sealedBatch is ciphertext that is ready to be written.
type sealedBatch struct {
	buffer    *sealBuffer
	transfers []transfer
}

// writeSealed encrypts and writes the blocks in the order of the device, and fills in their seals.
func (m *Module) writeSealed(writes []placed) error {
	batches := m.planBatches(writes)
	if len(batches) == 1 {
		return m.writeBatch(m.seal(batches[0]))
	}
	sealed, stop := make(chan sealedBatch, 1), make(chan struct{})
	var sealing sync.WaitGroup
	defer sealing.Wait()
	defer close(stop)
	sealing.Go(func() {
		defer close(sealed)
		for _, parts := range batches {
			select {
			case sealed <- m.seal(parts):
			case <-stop:
				return
			}
		}
	})
	for b := range sealed {
		if err := m.writeBatch(b); err != nil {
			return err
		}
	}
	return nil
}

// planBatches gives each write room for its seals, and cuts the writes into batches.
func (m *Module) planBatches(writes []placed) [][]placed {
	for i := range writes {
		writes[i].sums = make([]byte, writes[i].Len()*m.sumLen)
	}
	ordered := slices.Clone(writes)
	slices.SortFunc(ordered, func(a, b placed) int { return cmp.Compare(a.addr, b.addr) })
	batches, room := [][]placed{nil}, file.Block(sealBatch)
	for _, w := range ordered {
		for !w.Empty() {
			if room == 0 {
				batches, room = append(batches, nil), sealBatch
			}
			n, last := min(room, w.Len()), len(batches)-1
			batches[last] = append(batches[last], placed{extent: w.before(w.Start + n), blocks: w.blocks[:n]})
			w.extent, w.blocks, room = w.from(w.Start+n), w.blocks[n:], room-n
		}
	}
	return batches
}

func (m *Module) seal(parts []placed) sealedBatch {
	b := sealedBatch{transfers: make([]transfer, len(parts))}
	b.buffer, _ = m.sealBuffers.Get().(*sealBuffer)
	if b.buffer == nil {
		b.buffer = new(sealBuffer)
	}
	rest := b.buffer[:]
	for i, part := range parts {
		m.cipher.SealBlocks(rest, part.sums, part.blocks)
		b.transfers[i], rest = transfer{part.addr, file.Split(rest[:part.Len().Bytes()])}, rest[part.Len().Bytes():]
	}
	return b
}

func (m *Module) writeBatch(b sealedBatch) error {
	err := m.disk.write(b.transfers)
	if err == nil { // or else the device may still have the buffer
		m.sealBuffers.Put(b.buffer)
	}
	return err
}
