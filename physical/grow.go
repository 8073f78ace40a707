package physical

import (
	"fmt"

	"loris/file"
	"loris/internal/lib/printable"
	ondisk "loris/physical/internal/label"
)

// Remeasurer is a [Device] that can be enlarged while it is open. Whatever wraps a device
// should pass that on.
type Remeasurer interface {
	// Remeasure has Size tell the present size, if that is larger.
	Remeasure() error
}

// Grower is a [Member] that can take in the room which its device has gained.
type Grower interface {
	// Grow durably moves the back label and records to the device's end, and enlarges the open
	// module, whose next root keeps that size. It may run beside the module's methods. A power
	// cut meanwhile leaves a member that opens at any of its roots, and on which Grow can be
	// called again. A gain of less than 2 MiB is left unused.
	//
	// It refuses with [file.ErrInvalid] in format 1, and if the layout cannot grow.
	Grow() error
}

// growingModule is a [Module] whose area may become larger.
type growingModule interface {
	// Blocks returns how much of its area it uses.
	Blocks() file.Block
	// Grow takes in the rest.
	Grow() error
}

// minGrowth keeps all that is cleared at the new end away from the old one.
const minGrowth = 2 * ondisk.EndLen

func (m *member) Grow() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	module, ok := m.module.(growingModule)
	switch {
	case !ok:
		return fmt.Errorf("%w: the layout %s cannot grow", file.ErrInvalid, m.layout.Name())
	case m.FormatVersion() < Format2:
		return fmt.Errorf("%w: a label of format 1 cannot change", file.ErrInvalid)
	}
	if d, ok := m.dev.Device.(Remeasurer); ok {
		if err := d.Remeasure(); err != nil {
			return err
		}
	}
	if size := m.dev.Size().Bytes(); size > file.MaxSize {
		return fmt.Errorf("%w: the device has %s, and may have at most %s", file.ErrInvalid, printable.ExactSize(size), printable.ExactSize(file.MaxSize))
	}
	if err := m.findNewest(); err != nil {
		return err
	}
	// No copy of a smaller label may be left once the module has grown.
	if _, err := repairLabels(m.dev, m.label.Load(), true); err != nil {
		return err
	}
	if m.dev.Size() >= m.label.Load().Size+minGrowth {
		if err := m.moveBackEnd(); err != nil {
			return err
		}
	}
	// The former end has labels with keys that no later change would reach.
	area := m.label.Load().Module()
	formerEnd := file.Span{Start: area.Start + module.Blocks(), End: area.Start + module.Blocks() + ondisk.EndLen}.Intersect(area)
	if formerEnd.Empty() {
		return nil
	}
	if err := zero(m.dev, []file.Span{formerEnd}); err != nil {
		return err
	}
	return module.Grow()
}

// moveBackEnd gives the label the device's size. The front label says where the other
// copies lie, so it goes first: no power cut leaves a label at the new end that the member
// does not know of.
func (m *member) moveBackEnd() error {
	old := m.label.Load()
	changed := old.Label
	changed.Size, changed.Generation = m.dev.Size(), old.Generation+1
	next, err := encodeLabel(changed)
	if err != nil {
		return err
	}
	var foreign []file.Span
	for _, span := range signatures(next.Size) {
		if span.Start >= old.Size {
			foreign = append(foreign, span)
		}
	}
	err = zero(m.dev, foreign)
	if err == nil && m.newest != nil {
		err = store(m.dev, m.newest.blocks, next.Slot(m.newest.Serial.Slot())[1])
	}
	if err != nil {
		return fmt.Errorf("writing to the new space: %w", err)
	}
	if err := writeInTurn(m.dev, next, next.Labels()); err != nil {
		// Some copies may have the new label. Only a fresh look at the device can tell.
		m.dev.fail(err)
		return err
	}
	m.label.Store(next)
	return nil
}

// moduleArea is the module's region, wherever the label has that end.
type moduleArea struct {
	member   *member
	readOnly bool
}

func (a moduleArea) region() region {
	return region{a.member.dev, a.member.label.Load().Module(), a.readOnly}
}

func (a moduleArea) Size() file.Block                           { return a.region().Size() }
func (a moduleArea) Read(at file.Block, blocks [][]byte) error  { return a.region().Read(at, blocks) }
func (a moduleArea) Write(at file.Block, blocks [][]byte) error { return a.region().Write(at, blocks) }
func (a moduleArea) Discard(span file.Span) error               { return a.region().Discard(span) }
func (a moduleArea) Flush() error                               { return a.region().Flush() }
func (a moduleArea) Close() error                               { return a.region().Close() }
