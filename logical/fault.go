package logical

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
)

// loss is data that went with a device before that had committed it.
type loss struct {
	owner  file.ID
	at     cell.ID
	blocks cell.Bits
}

func (p *Pool) anyFailed() bool {
	for d := range p.eachDevice(p.liveSet()) {
		if d.failure.Load() != nil {
			return true
		}
	}
	return false
}

// dropFailed faults the devices that have failed.
func (p *Pool) dropFailed() error {
	_, err := p.recoverFrom(nil)
	return err
}

// recoverFrom faults the devices that have failed, has redo write again what
// they lost, and reports whether there were any.
func (p *Pool) recoverFrom(redo func() error) (faults bool, err error) {
	var losses []loss
	for d := range p.eachDevice(cell.AllDevices) {
		if cause := d.failure.Load(); cause != nil && d.live() {
			faults = true
			if losses, err = p.fault(d, *cause, losses); err != nil {
				return true, err
			}
		}
	}
	if faults && redo != nil {
		err = redo()
	}
	for _, l := range losses {
		if pl, _ := p.index.Placement(l.at); pl != nil && !pl.Unreadable(cell.AllDevices).And(l.blocks).Empty() {
			if _, known := p.unsynced.Swap(l.owner, true); !known {
				p.log.Error("unsynced writes were lost with a device", "file", l.owner)
			}
		}
	}
	return faults, err
}

// fault stops using a device. The next record keeps its last committed root, so
// the index must forget whatever the device was given after that.
func (p *Pool) fault(d *device, cause error, losses []loss) ([]loss, error) {
	p.log.Error("device faulted", "device", d.Name, "cause", cause)
	p.leave(d)
	d.faulted.Store(true)
	d.Broken, d.queue, d.queued = errors.Is(cause, file.ErrCorrupt), nil, 0
	if doubt := (file.Span{Start: d.indexEnd, End: p.state.IndexEnd}); !doubt.Empty() {
		if !d.Doubt.Empty() {
			doubt.Start = d.Doubt.Start
		}
		d.Doubt = doubt
	}
	touched := d.touched
	for spot := range d.doomed {
		if _, ok := touched[spot]; !ok {
			touched[spot] = touch{}
		}
	}
	if d.module, d.touched, d.doomed, d.freeing = nil, nil, nil, 0; d.Broken {
		_ = p.openModule(d, cell.MaxDevices) // without it, less can be salvaged
	} else {
		_ = d.member.Close() // it has failed already, and may be opened again
		d.member = nil
	}
	p.journal.Bar()
	p.chores.call()
	p.soil()
	p.publish()
	if p.liveSet() == 0 || p.pages.stranded() {
		return nil, fmt.Errorf("device %s failed with the only copy of new metadata: %w", d.Name, cause)
	}
	for spot, t := range touched {
		l, err := p.forget(d.Number, spot, t)
		if err != nil {
			return nil, err
		}
		if t.owner != (file.ID{}) && !l.blocks.Empty() {
			losses = append(losses, l)
		}
	}
	return losses, nil
}

func (p *Pool) forget(n cell.Device, spot index.Spot, t touch) (loss, error) {
	id, shard := cell.Owner(spot.File, spot.Cell)
	l := loss{owner: t.owner, at: id}
	old, err := p.index.Placement(id)
	if err == nil && old != nil && !old.HeldIn(spot.File, n).And(t.written).Empty() {
		pl := old.Clone()
		pl.Drop(shard, n.Set(), t.written)
		l.blocks = pl.Shape().Blocks(shard, t.written)
		err = p.setPlacement(old, pl)
	}
	return l, errors.Join(err, p.index.SetLitter(n, spot, true), p.pages.spill())
}
