package physical

import (
	"errors"
	"fmt"
	"io"
	"sync"

	"loris/file"
	"loris/internal/lib/printable"
	ondisk "loris/physical/internal/label"
)

// member is a block device of a pool.
type member struct {
	dev    *guarded
	layout Layout
	label  ondisk.Label
	// labelBlock is the label as it was found, with whatever compatible features
	// have put in it.
	labelBlock []byte

	mu      sync.Mutex // guards the labels and slots on the device, and all below
	scanned bool       // whether newest is known
	newest  *record    // nil if there is none
	erased  bool
	module  Module // the last that was opened
}

// Open returns the member that dev is, and writes nothing. The member's layout
// must be among layouts. If Open succeeds, the member owns dev.
//
// It fails with [ErrNoLabel], [ErrNewer], [ErrTruncated] or [file.ErrIO].
// ErrNoLabel comes with [file.ErrCorrupt] if what is left of a label was found.
func Open(dev Device, layouts []Layout) (Member, error) {
	found, err := findLabel(dev)
	if err != nil {
		return nil, err
	}
	if found.Size > dev.Size() {
		return nil, fmt.Errorf("%w: it has %s, and had %s",
			ErrTruncated, printable.ExactSize(dev.Size().Bytes()), printable.ExactSize(found.Size.Bytes()))
	}
	layout := findLayout(layouts, found.Layout)
	if layout == nil {
		return nil, fmt.Errorf("%w: its layout %q is unknown", ErrNewer, found.Layout)
	}
	return &member{dev: &guarded{Device: dev}, layout: layout, label: found.Label, labelBlock: found.block}, nil
}

func findLayout(layouts []Layout, name string) Layout {
	for _, layout := range layouts {
		if layout.Name() == name {
			return layout
		}
	}
	return nil
}

type foundLabel struct {
	ondisk.Label
	block []byte
}

// findLabel prefers the front label, which alone can be found on a device that
// has changed its size.
func findLabel(dev Device) (foundLabel, error) {
	front, frontErr := readLabel(dev, 0)
	size := dev.Size()
	if frontErr == nil {
		size = front.Size
	}
	back, backErr := readLabel(dev, size-1)
	switch {
	case errors.Is(frontErr, ErrNewer):
		return foundLabel{}, frontErr
	case errors.Is(backErr, ErrNewer):
		return foundLabel{}, backErr
	case frontErr == nil:
		return front, nil
	// A back label with another size is that of a partition at this disk's end.
	case backErr == nil && back.Size == size:
		return back, nil
	case errors.Is(frontErr, file.ErrIO):
		return foundLabel{}, frontErr
	case errors.Is(backErr, file.ErrIO):
		return foundLabel{}, backErr
	case errors.Is(frontErr, file.ErrCorrupt) || errors.Is(backErr, file.ErrCorrupt):
		return foundLabel{}, fmt.Errorf("%w, or both its labels are %w", ErrNoLabel, file.ErrCorrupt)
	}
	return foundLabel{}, ErrNoLabel
}

func readLabel(dev Device, at file.Block) (foundLabel, error) {
	if at < 0 || at >= dev.Size() {
		return foundLabel{}, ondisk.ErrAbsent
	}
	block, err := readBlocks(dev, at, 1)
	if err != nil {
		return foundLabel{}, fmt.Errorf("reading a label: %w", err)
	}
	l, err := ondisk.Decode(block)
	if newer := new(ondisk.NewerError); errors.As(err, &newer) {
		err = fmt.Errorf("%w: %w", ErrNewer, newer)
	}
	return foundLabel{l, block}, err
}

func (m *member) Label() Label {
	l := m.label
	return Label{Pool: PoolID(l.Pool), PoolName: l.PoolName, Device: DeviceID(l.Device), Layout: l.Layout}
}

func (m *member) LogSize() file.Block { return m.label.LogSize }

func (m *member) ReadLog(at file.Block, blocks [][]byte) error {
	return region{dev: m.dev, span: m.label.Log()}.Read(at, blocks)
}

func (m *member) WriteLog(at file.Block, blocks [][]byte) error {
	log := region{dev: m.dev, span: m.label.Log()}
	if err := log.check(at, file.Block(len(blocks))); err != nil {
		return err
	}
	// What the log says builds on the record, which a dead process may have left unflushed.
	if err := m.dev.settle(); err != nil {
		return err
	}
	return m.dev.writeThrough(log.span.Start+at, blocks)
}

func (m *member) Module(root Root, options Options) (module Module, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.closeModule(); err != nil {
		return nil, err
	}
	m.module, err = m.layout.Open(region{m.dev, m.label.Module(), options.ReadOnly}, root, options)
	return m.module, err
}

func (m *member) closeModule() error {
	module, ok := m.module.(io.Closer)
	if m.module = nil; !ok {
		return nil
	}
	return module.Close()
}

func (m *member) Erase() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.erased = true
	var spans []file.Span
	for slot := range ondisk.Slots {
		for _, at := range m.label.Slot(slot) {
			spans = append(spans, file.Span{Start: at, End: at + ondisk.SlotLen})
		}
	}
	return wipe(m.dev, m.label.Geometry, spans)
}

func (m *member) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return errors.Join(m.closeModule(), m.dev.Close())
}
