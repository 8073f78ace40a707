package physical

import (
	"fmt"
	"slices"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"loris/file"
	"loris/internal/lib/printable"
	ondisk "loris/physical/internal/label"
)

// MinSize is the size of the smallest device, in bytes.
const MinSize = 64 << 20

// Format makes dev an empty member of [Format1] with the given label, whatever it
// held. The label's layout must be among layouts. If Format succeeds, the member
// owns dev.
func Format(dev Device, label Label, layouts []Layout) (Member, error) {
	layout := findLayout(layouts, label.Layout)
	switch size := dev.Size().Bytes(); {
	case size < MinSize:
		return nil, fmt.Errorf("%w: the device is too small: it has %s, and needs at least %s",
			file.ErrInvalid, printable.ExactSize(size), printable.ExactSize(MinSize))
	case size > file.MaxSize:
		return nil, fmt.Errorf("the device is %w: it has %s, and may have at most %s",
			file.ErrTooLarge, printable.ExactSize(size), printable.ExactSize(file.MaxSize))
	case label.Encrypted:
		return nil, fmt.Errorf("%w: a device is formatted first, and then encrypted", file.ErrInvalid)
	case layout == nil:
		return nil, fmt.Errorf("%w: there is no layout %q", file.ErrInvalid, label.Layout)
	case max(len(label.PoolName), len(label.Layout)) > ondisk.MaxNameLen:
		return nil, fmt.Errorf("%w: a name in a label may have at most %d bytes", file.ErrInvalid, ondisk.MaxNameLen)
	}
	l, err := encodeLabel(ondisk.Label{
		Version:  ondisk.Version1,
		Owner:    ondisk.Owner{Pool: uuid.UUID(label.Pool), Device: uuid.UUID(label.Device)},
		Geometry: ondisk.Plan(dev.Size()),
		PoolName: label.PoolName,
		Layout:   label.Layout,
	})
	if err != nil {
		return nil, err
	}
	m := newMember(dev, layout, l)
	m.scanned = true
	if err := wipe(m.dev, l.Geometry, signatures(l.Size)); err != nil {
		return nil, fmt.Errorf("clearing the device: %w", err)
	}
	if err := store(m.dev, l.block, l.Labels()...); err != nil {
		return nil, fmt.Errorf("writing the labels: %w", err)
	}
	return m, nil
}

// signatures returns the places where other software looks for its own marks.
// They cover the record slots too.
func signatures(size file.Block) []file.Span {
	const mib = 1 << 20
	spans := []file.Span{{End: file.BlocksFor(mib)}}
	// The backup headers of LUKS2 and bcachefs, then those of btrfs.
	for _, offset := range []int64{mib, 2 * mib, 4 * mib, 64 * mib, 256 << 30} {
		if at := file.BlocksFor(offset); at < size {
			spans = append(spans, file.Span{Start: at, End: at + 1})
		}
	}
	// ZFS, mdraid, GPT and firmware RAID count back from the end.
	return append(spans, file.Span{Start: size - file.BlocksFor(2*mib), End: size})
}

// wipe durably clears the labels, and only then the spans, so that no label is
// ever left over a half-cleared device.
func wipe(dev Device, g ondisk.Geometry, spans []file.Span) error {
	var labels []file.Span
	for _, at := range within(dev, g.Labels(), 1) {
		labels = append(labels, file.Span{Start: at, End: at + 1})
	}
	if err := zero(dev, labels); err != nil {
		return err
	}
	return zero(dev, spans)
}

// zero durably clears some spans. It writes them all at once, as a disk that is being
// replaced may take long over each request.
func zero(dev Device, spans []file.Span) error {
	zeros := make([]byte, file.BlockSize)
	var writes errgroup.Group
	for _, span := range spans {
		writes.Go(func() error { return dev.Write(span.Start, slices.Repeat([][]byte{zeros}, int(span.Len()))) })
	}
	if err := writes.Wait(); err != nil {
		return err
	}
	return dev.Flush()
}
