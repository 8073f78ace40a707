package physical

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"loris/file"
)

// guarded is a device that stops for good at its first failed flush. Writes
// stop too, or a record might land that names blocks which the flush lost.
type guarded struct {
	Device
	// refusal, if set, is the answer to every write. It never changes.
	refusal error
	// flushing keeps a flush from succeeding beside one that takes the error
	// for them both.
	flushing sync.Mutex
	flushed  atomic.Bool
	failure  atomic.Pointer[error]
}

func (g *guarded) failed() error {
	if err := g.failure.Load(); err != nil {
		return fmt.Errorf("an earlier flush failed: %w", *err)
	}
	return g.refusal
}

// fail ends all writing.
func (g *guarded) fail(err error) { g.failure.CompareAndSwap(nil, &err) }

func (g *guarded) Write(at file.Block, blocks [][]byte) error {
	if err := g.failed(); err != nil {
		return err
	}
	return g.Device.Write(at, blocks)
}

func (g *guarded) Discard(span file.Span) error {
	if err := g.failed(); err != nil {
		return err
	}
	return discard(g.Device, span)
}

func (g *guarded) Flush() error {
	err := g.persist(g.Device.Flush)
	if err == nil {
		g.flushed.Store(true)
	}
	return err
}

// writeThrough is [ThroughWriter.WriteThrough] for any device.
func (g *guarded) writeThrough(at file.Block, blocks [][]byte) error {
	if d, ok := g.Device.(ThroughWriter); ok {
		return g.persist(func() error { return d.WriteThrough(at, blocks) })
	}
	if err := g.Write(at, blocks); err != nil {
		return err
	}
	return g.Flush()
}

func (g *guarded) persist(flush func() error) error {
	g.flushing.Lock()
	defer g.flushing.Unlock()
	if err := g.failed(); err != nil {
		return err
	}
	if err := flush(); err != nil {
		g.fail(err)
		return err
	}
	return nil
}

// flushInherited makes durable what the device held when it was opened. A process that
// died may have left its last record or label in the device's cache alone.
func (g *guarded) flushInherited() error {
	if g.flushed.Load() {
		return nil
	}
	return g.Flush()
}

// region is a part of a device, as a device of its own.
type region struct {
	dev      Device
	span     file.Span
	readOnly bool
}

func (r region) Size() file.Block { return r.span.Len() }

func (r region) Read(at file.Block, blocks [][]byte) error {
	if err := r.check(at, file.Block(len(blocks))); err != nil {
		return err
	}
	return r.dev.Read(r.span.Start+at, blocks)
}

func (r region) Write(at file.Block, blocks [][]byte) error {
	if r.readOnly {
		return fmt.Errorf("%w: the module is %w", file.ErrIO, file.ErrReadOnly)
	}
	if err := r.check(at, file.Block(len(blocks))); err != nil {
		return err
	}
	return r.dev.Write(r.span.Start+at, blocks)
}

func (r region) Discard(span file.Span) error {
	if r.readOnly {
		return fmt.Errorf("%w: the module is %w", file.ErrIO, file.ErrReadOnly)
	}
	if err := r.check(span.Start, span.Len()); err != nil {
		return err
	}
	return discard(r.dev, file.Span{Start: r.span.Start + span.Start, End: r.span.Start + span.End})
}

func (r region) Flush() error { return r.dev.Flush() }

// Close does nothing: the member owns the device.
func (r region) Close() error { return nil }

func (r region) check(at, n file.Block) error {
	if at < 0 || at > r.Size()-n {
		return fmt.Errorf("%w: %d blocks at %d lie outside a region of %d", file.ErrIO, n, at, r.Size())
	}
	return nil
}

// within returns the places at which n blocks fit on a device, which may have shrunk.
func within(dev Device, places []file.Block, n file.Block) []file.Block {
	return slices.DeleteFunc(places, func(at file.Block) bool { return at < 0 || at > dev.Size()-n })
}

func readBlocks(dev Device, at, n file.Block) ([]byte, error) {
	buf := make([]byte, n.Bytes())
	return buf, dev.Read(at, file.Split(buf))
}

// store writes the same blocks at each of some places, and flushes once.
func store(dev Device, data []byte, places ...file.Block) error {
	for _, at := range places {
		if err := dev.Write(at, file.Split(data)); err != nil {
			return err
		}
	}
	return dev.Flush()
}
