package metastore

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
)

// PageBlocks is the size of a page.
const PageBlocks file.Block = tree.PageSize / file.BlockSize

// maxDamagedPages is the most pages that wait for repair. The rest are left for a scrub.
const maxDamagedPages = 256

// Span returns where a page lies in the index's file.
func Span(at tree.Place) file.Span {
	start := file.Block(min(at.A, uint64(file.MaxBlock-PageBlocks)))
	return file.Span{Start: start, End: start + PageBlocks}
}

// Named returns the devices that a page was written to.
func Named(at tree.Place) chunk.Devices { return chunk.Devices(at.B) }

// Trusted returns the online devices that a page is sure to be on.
func Trusted(v *devset.View, at tree.Place) (set chunk.Devices) {
	for n := range (Named(at) & v.Online).All() {
		if !v.Device(n).Doubt.Contains(Span(at).Start) {
			set |= n.Set()
		}
	}
	return set
}

// ReadCopy reads one device's copy of a page, and counts an error if it is bad.
func ReadCopy(devices *devset.Reader, d *devset.DeviceView, ref tree.Ref, page []byte) error {
	bad, cause := d.Fetch(devset.IndexFile(), Span(ref.Place).Start, file.Split(page))
	if len(bad) > 0 {
		devices.CountBadRead(d, len(bad), cause)
		return cause
	}
	if !ref.Matches(page) {
		return file.ErrCorrupt
	}
	return nil
}

// pager is the tree's [tree.Pager].
type pager struct {
	config  devset.Config
	devices *devset.Reader
	freed   []tree.Place // under the writer lock

	mu      sync.Mutex
	damaged map[tree.Ref][]byte // the contents of pages that have a bad copy
}

func (p *pager) Free(at tree.Place) { p.freed = append(p.freed, at) }

func (p *pager) Read(ref tree.Ref, page []byte) error {
	v := p.devices.View()
	var failure error
	var suspects chunk.Devices
	for left := Named(ref.Place) & v.Readable; left != 0; {
		n := v.Soonest(left, devset.IndexFile(), PageBlocks)
		left &^= n.Set()
		failure = ReadCopy(p.devices, v.Device(n), ref, page)
		if failure == nil {
			if suspects&v.Online != 0 {
				p.requestRepair(ref, page)
			}
			return nil
		}
		suspects |= n.Set()
	}
	if failure == nil || errors.Is(failure, file.ErrIO) {
		return fmt.Errorf("the metadata on %s cannot be read: %w", v.Names(Named(ref.Place)), file.ErrIO)
	}
	return fmt.Errorf("every copy of a page of the metadata is %w", file.ErrCorrupt)
}

func (p *pager) requestRepair(ref tree.Ref, page []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.config.ReadOnly || len(p.damaged) >= maxDamagedPages {
		return
	}
	if p.damaged == nil {
		p.damaged = map[tree.Ref][]byte{}
	}
	p.damaged[ref] = bytes.Clone(page)
	p.config.Notifier.Damage.Send()
}

func (p *pager) takeDamaged() map[tree.Ref][]byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	damaged := p.damaged
	p.damaged = nil
	return damaged
}
