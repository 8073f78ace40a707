package logical

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/cell"
	"loris/logical/internal/space"
	"loris/physical"
)

const (
	// indexVolume holds one physical file, number 0: the pages of the index.
	indexVolume file.VolumeID = 1<<32 - 1
	pageBlocks  file.Block    = tree.PageSize / file.BlockSize
	indexMemory               = 32 << 20
	// maxDirtyPages is where changed pages are written out ahead of a checkpoint.
	maxDirtyPages = 1024
)

func indexFile() file.ID { return file.ID{Volume: indexVolume} }

// pageStore keeps the index's pages in a physical file on the metadata devices.
// A page's place is its block in that file, and the set of devices that have it.
// New pages are appended, and freed ones punched out.
type pageStore struct {
	pool      *Pool
	freed     []tree.Place
	unsettled []cell.Devices // sets that were given pages, and have not committed since
}

func pageSpan(at tree.Place) file.Span {
	start := file.Block(min(at.A, uint64(file.MaxBlock-pageBlocks)))
	return file.Span{Start: start, End: start + pageBlocks}
}

// Read implements [tree.Pager].
func (s *pageStore) Read(ref tree.Ref, page []byte) error {
	v := s.pool.view.Load()
	failure, suspects := error(nil), cell.Devices(0)
	for left := cell.Devices(ref.B) & v.readable; left != 0; {
		n := v.soonest(left, indexFile(), pageBlocks)
		left &^= n.Set()
		if failure = s.readCopy(v, n, ref, page); failure == nil {
			if suspects&v.live != 0 {
				s.pool.repairPage(ref, page)
			}
			return nil
		}
		suspects |= n.Set()
	}
	if errors.Is(failure, file.ErrIO) || failure == nil {
		return fmt.Errorf("the metadata on %s cannot be read: %w", v.names(cell.Devices(ref.B)), file.ErrIO)
	}
	return fmt.Errorf("every copy of a page of the metadata is %w", file.ErrCorrupt)
}

func (s *pageStore) readCopy(v *view, n cell.Device, ref tree.Ref, page []byte) error {
	bad, cause := v.fetch(n, indexFile(), pageSpan(ref.Place).Start, file.Split(page))
	if len(bad) > 0 {
		s.pool.countBadRead(v.devices[n], len(bad), cause)
		return cause
	}
	if !ref.Matches(page) {
		return file.ErrCorrupt
	}
	return nil
}

// Free implements [tree.Pager].
func (s *pageStore) Free(at tree.Place) { s.freed = append(s.freed, at) }

func (s *pageStore) unwritten() file.Block {
	return space.Cost(file.Block(s.pool.index.Tree.Dirty()) * pageBlocks)
}

// settle notes that a device has committed all the pages that it was given.
func (s *pageStore) settle(n cell.Device) {
	s.unsettled = slices.DeleteFunc(s.unsettled, func(set cell.Devices) bool { return set.Has(n) })
}

// stranded reports whether some pages were given to failed devices alone.
func (s *pageStore) stranded() bool {
	live := s.pool.liveSet()
	return slices.ContainsFunc(s.unsettled, func(set cell.Devices) bool { return set&live == 0 })
}

// spill writes the changed pages out if they take too much memory.
func (s *pageStore) spill() error {
	if s.pool.index.Tree.Dirty() < maxDirtyPages && len(s.freed) < 64*maxDirtyPages {
		return nil
	}
	return s.write()
}

// write hands the changed pages to the modules.
func (s *pageStore) write() error {
	p, t := s.pool, s.pool.index.Tree
	if t.Dirty() == 0 && len(s.freed) == 0 {
		return nil
	}
	targets, start := s.targets(s.unwritten()), p.state.IndexEnd
	if targets == 0 && p.metadataDevices() == 0 {
		return fmt.Errorf("every device has failed: %w", file.ErrIO)
	}
	if targets == 0 {
		return fmt.Errorf("no device has room for metadata: %w", file.ErrNoSpace)
	}
	if targets != p.metadataDevices() {
		p.state.Scattered = true
	}
	_, _ = t.Assign(func() (tree.Place, error) { // which cannot fail
		p.state.IndexEnd += pageBlocks
		return tree.Place{A: uint64(p.state.IndexEnd - pageBlocks), B: uint64(targets)}, nil
	})
	root, pages := t.Encode()
	var blocks [][]byte
	for _, page := range pages {
		blocks = append(blocks, file.Split(page.Bytes)...)
	}
	if err := s.store(targets, file.WriteBlocks(indexFile(), start, blocks)); err != nil {
		return err
	}
	t.Written()
	p.state.Index = root
	return nil
}

// store punches out the freed pages and writes new ones. It leaves the devices'
// queues alone, as those may hold part of a change.
func (s *pageStore) store(targets cell.Devices, write file.Change) error {
	p := s.pool
	slices.SortFunc(s.freed, func(a, b tree.Place) int { return cmp.Compare(a.A, b.A) })
	var refusals [cell.MaxDevices]error
	together(p.liveSet(), func(n cell.Device) {
		var changes []file.Change
		for _, at := range s.freed {
			if cell.Devices(at.B).Has(n) {
				changes = appendPunch(changes, indexFile(), pageSpan(at))
			}
		}
		if targets.Has(n) && len(write.Blocks) > 0 {
			changes = append(changes, write)
		}
		if len(changes) > 0 {
			refusals[n] = p.devices[n].apply(changes)
		}
	})
	s.freed = nil
	if len(write.Blocks) > 0 && !slices.Contains(s.unsettled, targets) {
		s.unsettled = append(s.unsettled, targets)
	}
	return errors.Join(refusals[:]...)
}

// targets returns the fastest devices that have room for more pages. Only if
// those are too few does it dig deep into the reserves.
func (s *pageStore) targets(blocks file.Block) (set cell.Devices) {
	devices, locals := s.pool.fastestFirst(), 0
	for _, desperate := range []bool{false, true} {
		for _, d := range devices {
			u := d.module.Usage()
			room := u.Room
			if !desperate {
				room = u.Free() + (u.Room-u.Free())/4
			}
			// Whether remote devices are needed is decided last, by how many others fit.
			if room >= blocks && (d.Class == physical.Remote || locals < s.pool.state.Copies) && !set.Has(d.Number) {
				if set |= d.Number.Set(); d.Class != physical.Remote {
					locals++
				}
			}
		}
	}
	return s.pool.holdersAmong(slices.DeleteFunc(devices, func(d *device) bool { return !set.Has(d.Number) }))
}

// fastestFirst returns the devices that can take metadata.
func (p *Pool) fastestFirst() (devices []*device) {
	var leaving []*device
	for d := range p.eachDevice(cell.AllDevices) {
		switch {
		case !d.live() || d.failure.Load() != nil:
		case d.Leaving:
			leaving = append(leaving, d)
		default:
			devices = append(devices, d)
		}
	}
	if len(devices) == 0 {
		devices = leaving
	}
	slices.SortStableFunc(devices, func(a, b *device) int {
		return cmp.Or(cmp.Compare(a.Class, b.Class), cmp.Compare(b.Speeds.RandomRead, a.Speeds.RandomRead))
	})
	return devices
}

// metadataDevices returns the devices for the record, and for the index as far as
// they have room.
func (p *Pool) metadataDevices() cell.Devices { return p.holdersAmong(p.fastestFirst()) }
