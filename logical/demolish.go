package logical

import (
	"errors"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

// The bounds of one step through the index.
const (
	stepEntries   = 1 << 15
	mostStepPages = maxDirtyPages / 2
	fewStepPages  = 8
)

// affordable returns how many pages of the index may change for work that has set
// no space aside.
func (p *Pool) affordable() int {
	pages := file.MaxBlock
	for d := range p.eachDevice(p.metadataDevices()) {
		pages = min(pages, d.module.Usage().Room/pageBlocks/8)
	}
	return int(max(pages, fewStepPages))
}

// relieve follows each whole change of such work. A changed page is there twice
// until a checkpoint, so a full pool needs one before it runs out of room.
func (p *Pool) relieve() error {
	if dirty := p.index.Tree.Dirty(); dirty < fewStepPages || dirty < p.affordable() {
		return p.pages.spill()
	}
	p.soil()
	return p.drain(p.cache, true)
}

// stint returns a function that says whether a step through the index may take
// another entry. The pages that the step changes fit the devices, however full
// those are, provided that a checkpoint follows.
func (p *Pool) stint() (more func() bool) {
	limit, entries := min(p.index.Tree.Dirty(), mostStepPages/2)+min(p.affordable(), mostStepPages), 0
	return func() bool {
		entries++
		return entries == 1 || entries <= stepEntries && p.index.Tree.Dirty() < limit && p.mostDoomed() < maxDoomed
	}
}

// stepwise calls step as the writer until that is done, with a checkpoint after
// each call.
func (p *Pool) stepwise(step func(more func() bool) (done bool, err error)) (err error) {
	for done := false; !done && err == nil; {
		err = p.write(func() (err error) {
			p.stable.Lock()
			done, err = step(p.stint())
			p.stable.Unlock()
			if p.soil(); err != nil {
				return err
			}
			return p.drain(p.cache, true)
		})
	}
	return err
}

// free does one step of freeing what has been deleted or destroyed, and reports
// whether there was any. A checkpoint should follow.
func (p *Pool) free() (found bool, err error) {
	if found, err = p.reap(); found || err != nil {
		return found, err
	}
	c := p.index.Catalog()
	if len(c.Doomed) > 0 {
		p.soil()
		return true, p.demolishSnapshots(c, p.stint())
	}
	for _, v := range c.Volumes {
		if v.Dying {
			p.soil()
			return true, p.demolishVolume(v.ID, p.stint())
		}
	}
	return false, nil
}

// demolishSnapshots removes some of the graves that only dying snapshots need, and
// the snapshots that have none left.
func (p *Pool) demolishSnapshots(c *index.Catalog, more func() bool) (err error) {
	p.stable.Lock()
	defer p.stable.Unlock()
	var gone []file.VolumeID
	for _, s := range c.Doomed {
		before, after := c.Gap(s)
		done := more()
		if done {
			done, err = p.eachGrave(s.Of, index.Lifetimes{BornAfter: before, BornBy: s.Epoch, DiedAfter: s.Epoch, DiedBy: after}, more, p.forgetGrave)
		}
		if err != nil || !done {
			break
		}
		gone = append(gone, s.ID)
	}
	if len(gone) > 0 {
		p.chores.unkept.Store(true)
	}
	return errors.Join(err, p.index.DeleteSnapshots(gone...))
}

// eachGrave visits graves, which visit removes, and reports whether none is left.
func (p *Pool) eachGrave(volume file.VolumeID, among index.Lifetimes, more func() bool, visit func(index.Grave) error) (done bool, err error) {
	done = true
	err = p.index.Graves(volume, among, func(g index.Grave) error {
		if err := visit(g); err != nil {
			return err
		}
		if done = more(); !done {
			return index.Stop
		}
		return nil
	})
	return done, err
}

// forgetGrave removes a grave, and frees what only it claimed.
func (p *Pool) forgetGrave(g index.Grave) error {
	_, l, ok, err := g.Layer()
	if ok {
		err = p.reclaimAs(l, index.Layer{})
	}
	return errors.Join(err, p.index.DeleteGrave(g))
}

// demolishVolume deletes some files of a dying volume that has no snapshots left,
// or if it has no files either, the volume.
func (p *Pool) demolishVolume(volume file.VolumeID, more func() bool) error {
	p.stable.Lock()
	defer p.stable.Unlock()
	done, err := p.dropLayers(volume, 0, new(index.Spot), more)
	if err != nil || !done {
		return err
	}
	if rest, err := p.index.DropNewer(volume, 0, nil, more); err != nil || rest != nil {
		return err
	}
	return p.index.DeleteVolume(volume)
}

// dropLayers removes a volume's promises, and its layers that were born after an
// epoch. It goes on from a cursor, and reports whether it got to the end.
func (p *Pool) dropLayers(volume file.VolumeID, after index.Epoch, cursor *index.Spot, more func() bool) (done bool, err error) {
	cursor.File.Volume, done = volume, true
	err = p.index.AllRanges(*cursor, func(id file.ID, r index.Range) error {
		if id.Volume != volume {
			return index.Stop
		}
		f := &openFile{id: id} // whose counts no longer matter
		for _, l := range r.Layers {
			if l.Birth > after {
				if err := p.release(f, r.Cell, l, l.Blocks, false); err != nil {
					return err
				}
			}
		}
		if err := p.index.SetPromised(id, r, cell.Bits{}, r.PromisedAs); err != nil {
			return err
		}
		if *cursor, done = (index.Spot{File: id, Cell: r.Cell + 1}), more(); !done {
			return index.Stop
		}
		return nil
	})
	return done, err
}
