package simdev

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"loris/file"
)

// Counts are the requests that have reached a disk.
type Counts struct {
	Reads, Writes, Flushes, Discards           int
	BlocksRead, BlocksWritten, BlocksDiscarded file.Block
	// Seeks counts reads and writes that did not begin where the last one ended.
	Seeks int
}

// Disk is a simulated disk. It reads as zeros where it was never written.
type Disk struct {
	power *Power
	size  file.Block

	visible   platter // what reads return
	durable   platter
	unflushed []write

	faults   faults
	sickness sickness
	counts   Counts
	head     file.Block
}

// write is one request in the volatile cache. A nil page leaves its block alone.
type write struct {
	at    file.Block
	pages []*page
}

func (w write) storeOn(p *platter) {
	for i, contents := range w.pages {
		if contents != nil {
			p.set(w.at+file.Block(i), contents)
		}
	}
}

// torn returns the write with only some of its sectors, over those of old:
// either those before some point, or a scattering.
func (w write) torn(old *platter, rng *rand.Rand) write {
	const sectors = file.BlockSize / sectorSize
	scattered, stop := rng.IntN(2) == 0, rng.IntN(len(w.pages)*sectors)
	torn := write{w.at, make([]*page, len(w.pages))}
	for i, contents := range w.pages {
		if contents == nil {
			continue
		}
		mixed := new(page)
		if before := old.get(w.at + file.Block(i)); before != nil {
			*mixed = *before
		}
		for s := range sectors {
			if scattered && rng.IntN(2) == 0 || !scattered && i*sectors+s < stop {
				copy(mixed[s*sectorSize:][:sectorSize], contents[s*sectorSize:])
			}
		}
		torn.pages[i] = mixed
	}
	return torn
}

// Disk adds an empty disk of size blocks to the supply.
func (p *Power) Disk(size file.Block) *Disk {
	return p.attach(&Disk{size: size, visible: newPlatter(), durable: newPlatter()})
}

func (p *Power) attach(d *Disk) *Disk {
	p.mu.Lock()
	defer p.mu.Unlock()
	d.power, d.faults = p, newFaults(Faults{})
	p.disks = append(p.disks, d)
	return d
}

// Clone returns a copy of the disk on the given supply. What is unflushed here
// is unflushed there. The copy has no faults, and its counts are zero.
func (d *Disk) Clone(power *Power) *Disk {
	d.power.mu.Lock()
	twin := &Disk{size: d.size, visible: d.visible.clone(), durable: d.durable.clone(), unflushed: slices.Clone(d.unflushed)}
	d.power.mu.Unlock()
	return power.attach(twin)
}

// Size returns the number of blocks.
func (d *Disk) Size() file.Block { return d.size }

// Counts returns the requests so far, through all handles.
func (d *Disk) Counts() Counts {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	return d.counts
}

// Written returns the blocks that have been written, in order.
func (d *Disk) Written() []file.Block {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	return d.visible.written()
}

// Peek returns a copy of a block, whatever the power and the faults.
func (d *Disk) Peek(block file.Block) []byte {
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	data := make([]byte, file.BlockSize)
	d.load(block, data)
	return data
}

// Poke durably replaces a block with data, padded with zeros, whatever the
// power and the faults. It counts as no request.
func (d *Disk) Poke(block file.Block, data []byte) {
	d.edit(block, func(p *page) { clear(p[copy(p[:], data):]) })
}

// FlipBit durably inverts one of a block's 32,768 bits.
func (d *Disk) FlipBit(block file.Block, bit int) {
	d.edit(block, func(p *page) { p[bit/8] ^= 1 << (bit % 8) })
}

func (d *Disk) edit(block file.Block, change func(*page)) {
	if block < 0 || block >= d.size {
		panic(fmt.Sprintf("simdev: block %d is outside a disk of %d", block, d.size))
	}
	d.power.mu.Lock()
	defer d.power.mu.Unlock()
	contents := new(page)
	d.load(block, contents[:])
	change(contents)
	d.store(block, contents)
}

func (d *Disk) store(block file.Block, contents *page) {
	d.visible.set(block, contents)
	d.durable.set(block, contents)
	// A later flush must not bring the old contents back.
	for i, w := range d.unflushed {
		if j := block - w.at; j >= 0 && int(j) < len(w.pages) {
			d.unflushed[i].pages = slices.Clone(w.pages)
			d.unflushed[i].pages[j] = nil
		}
	}
}

func (d *Disk) load(block file.Block, into []byte) {
	if contents := d.visible.get(block); contents != nil {
		copy(into, contents[:])
	} else {
		clear(into)
	}
}

func (d *Disk) accept(w write) {
	w.storeOn(&d.visible)
	d.unflushed = append(d.unflushed, w)
}

// discard overwrites those blocks of a span that were ever written.
func (d *Disk) discard(span file.Span, with *page) {
	for _, i := range slices.Sorted(maps.Keys(d.visible.chunks)) {
		part := span.Intersect(file.Span{Start: i * chunkLen, End: (i + 1) * chunkLen})
		if part.Empty() {
			continue
		}
		w := write{part.Start, make([]*page, part.Len())}
		for j := range w.pages {
			if d.visible.get(w.at+file.Block(j)) != nil {
				w.pages[j] = with
			}
		}
		d.accept(w)
	}
}

func (d *Disk) flush() {
	for _, w := range d.unflushed {
		w.storeOn(&d.durable)
	}
	d.unflushed = nil
}

// forget empties the volatile cache.
func (d *Disk) forget() {
	if len(d.unflushed) > 0 {
		d.visible, d.unflushed = d.durable.clone(), nil
	}
}

// crash lets some of the volatile cache reach the platter. The odds differ from
// cut to cut, since with even odds a long queue would never nearly all survive.
func (d *Disk) crash(rng *rand.Rand) {
	odds := []float64{0, 0.1, 0.5, 0.5, 0.9, 0.9, 1}
	harm := odds[rng.IntN(len(odds))]
	tear := odds[rng.IntN(len(odds))]
	if rng.IntN(2) == 0 {
		rng.Shuffle(len(d.unflushed), func(i, j int) { d.unflushed[i], d.unflushed[j] = d.unflushed[j], d.unflushed[i] })
	}
	for _, w := range d.unflushed {
		switch {
		case rng.Float64() >= harm:
			w.storeOn(&d.durable)
		case rng.Float64() < tear:
			w.torn(&d.durable, rng).storeOn(&d.durable)
		}
	}
	d.forget()
}
