package physical

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/printable"
	ondisk "loris/physical/internal/label"
)

// member is a block device of a pool.
type member struct {
	dev     *guarded
	layout  Layout
	label   atomic.Pointer[storedLabel] // changes only under mu
	ciphers atomic.Pointer[ciphers]     // nil unless it is unlocked

	mu      sync.Mutex // guards the labels and slots on the device, and all below
	scanned bool       // whether newest is known
	newest  *record    // nil if there is none
	erased  bool
	module  Module // the last that was opened
}

var errErased = fmt.Errorf("%w: it has been erased", ErrNoLabel)

func newMember(dev Device, layout Layout, label *storedLabel) *member {
	m := &member{dev: &guarded{Device: dev}, layout: layout}
	m.label.Store(label)
	if names := label.Unwritable(); len(names) > 0 {
		m.dev.refusal = fmt.Errorf("it is %w, as it was %w with the unknown features %q", file.ErrReadOnly, ErrNewer, names)
	}
	return m
}

// Open returns the member that dev is, and writes nothing. The member's layout
// must be among layouts. If Open succeeds, the member owns dev. The device may have
// lost up to 1 MiB of its size, as that holds only copies.
//
// It fails with [ErrNoLabel], [ErrNewer], [ErrTruncated] or [file.ErrIO], or
// with [file.ErrCorrupt] alone if the label's table of keys is not valid.
// ErrNoLabel comes with [file.ErrCorrupt] if what is left of a label was found.
// If the label has an unknown read-only feature, whatever would write fails with
// both ErrNewer and [file.ErrReadOnly].
func Open(dev Device, layouts []Layout) (Member, error) {
	label, err := findLabel(dev)
	if err != nil {
		return nil, err
	}
	if label.Module().End > dev.Size() {
		return nil, fmt.Errorf("%w: it has %s, and had %s",
			ErrTruncated, printable.ExactSize(dev.Size().Bytes()), printable.ExactSize(label.Size.Bytes()))
	}
	layout := findLayout(layouts, label.Layout)
	if layout == nil {
		return nil, fmt.Errorf("%w: its layout %q is unknown", ErrNewer, label.Layout)
	}
	if err := checkEncryption(label.Label, layout); err != nil {
		return nil, err
	}
	return newMember(dev, layout, label), nil
}

func findLayout(layouts []Layout, name string) Layout {
	for _, layout := range layouts {
		if layout.Name() == name {
			return layout
		}
	}
	return nil
}

func (m *member) Label() Label {
	l := m.label.Load()
	return Label{Pool: PoolID(l.Pool), PoolName: l.PoolName, Device: DeviceID(l.Device), Layout: l.Layout, Encrypted: m.encrypted()}
}

func (m *member) LogSize() file.Block { return m.label.Load().LogSize }

func (m *member) ReadLog(at file.Block, blocks [][]byte) error {
	return region{dev: m.dev, span: m.label.Load().Log()}.Read(at, blocks)
}

func (m *member) WriteLog(at file.Block, blocks [][]byte) error {
	log := region{dev: m.dev, span: m.label.Load().Log()}
	if err := log.check(at, file.Block(len(blocks))); err != nil {
		return err
	}
	if _, err := m.cipher(); err != nil {
		return err
	}
	// What the log says builds on the record, which a dead process may have left unflushed.
	if err := m.dev.flushInherited(); err != nil {
		return err
	}
	return m.dev.writeThrough(log.span.Start+at, blocks)
}

func (m *member) Module(root Root, options Options) (module Module, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !options.ReadOnly && m.dev.refusal != nil {
		return nil, m.dev.refusal
	}
	if err := m.closeModule(); err != nil {
		return nil, err
	}
	m.module, err = m.openModule(moduleArea{m, options.ReadOnly}, root, options)
	return m.module, err
}

func (m *member) closeModule() error {
	module, ok := m.module.(io.Closer)
	m.module = nil
	if !ok {
		return nil
	}
	return module.Close()
}

func (m *member) Erase() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.erased = true
	geometry := m.label.Load().Geometry
	var spans []file.Span
	for slot := range ondisk.Slots {
		for _, at := range within(m.dev, geometry.Slot(slot), 1) {
			spans = append(spans, file.Span{Start: at, End: min(at+ondisk.SlotLen, m.dev.Size())})
		}
	}
	return wipe(m.dev, geometry, spans)
}

func (m *member) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return errors.Join(m.closeModule(), m.dev.Close())
}
