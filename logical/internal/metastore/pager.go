package metastore

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"sync"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
)

// maxDamagedPages is the most pages that wait for repair. The rest are left for a scrub.
const maxDamagedPages = 256

// ReadCopy reads one copy of a page, and counts an error if it is bad.
func ReadCopy(devices *devset.Reader, d *devset.DeviceView, in file.ID, ref tree.Ref, page []byte) error {
	bad, cause := d.Fetch(in, Span(ref.Place).Start, file.Split(page))
	return verifyCopy(devices, d, ref, page, bad, cause)
}

// tryCopy is ReadCopy while other devices are left to ask. See [devset.Reader.Try].
func tryCopy(devices *devset.Reader, d *devset.DeviceView, in file.ID, ref tree.Ref, page []byte) error {
	count := func(bad []int, cause error) { devices.CountBadRead(d, len(bad), cause) }
	bad, cause := devices.Try(d, in, Span(ref.Place).Start, file.Split(page), count)
	if errors.Is(cause, devset.ErrLate) {
		return cause
	}
	return verifyCopy(devices, d, ref, page, bad, cause)
}

func verifyCopy(devices *devset.Reader, d *devset.DeviceView, ref tree.Ref, page []byte, bad []int, cause error) error {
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
	var suspects, passedOver chunk.Devices
	for left := Named(ref.Place) & v.Readable; left|passedOver != 0; {
		n := v.Soonest(cmp.Or(left, passedOver), devset.IndexFile(), PageBlocks)
		left, passedOver = left&^n.Set(), passedOver&^n.Set()
		read := ReadCopy
		if left != 0 {
			read = tryCopy
		}
		for _, in := range Files(ref.Place) {
			failure = read(p.devices, v.Device(n), in, ref, page)
			if failure == nil && suspects&v.Online != 0 {
				p.requestRepair(ref, page)
			}
			if failure == nil {
				return nil
			}
			late := errors.Is(failure, devset.ErrLate)
			if !late {
				suspects |= n.Set()
			}
			if late || left != 0 && errors.Is(failure, file.ErrIO) {
				passedOver |= n.Set()
				break
			}
		}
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
