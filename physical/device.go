package physical

import (
	"errors"

	"loris/file"
)

// Device is an array of 4 KiB blocks. Its methods may be called concurrently.
// A failure is a [file.ErrIO].
type Device interface {
	// Size returns the number of blocks.
	Size() file.Block
	// Read fills blocks, each of [file.BlockSize] bytes, from block at on.
	Read(at file.Block, blocks [][]byte) error
	// Write stores blocks from block at on. Until Flush has returned, a power
	// cut may lose any part of them.
	Write(at file.Block, blocks [][]byte) error
	// Flush makes every write that has returned durable. Once it has failed, it
	// fails for good.
	Flush() error
	// Close releases the device without flushing it.
	Close() error
}

// Discarder is a [Device] that can be told which blocks are no longer needed, as
// an SSD and a sparse image can. Whatever wraps a device should pass that on.
type Discarder interface {
	// Discard lets the device forget a span, which may then read as anything until
	// it is written again. A failure harms no block outside the span.
	Discard(file.Span) error
}

// ThroughWriter is a [Device] that can make one write durable by itself, as a disk
// with forced unit access can.
type ThroughWriter interface {
	// WriteThrough stores blocks durably, and earlier writes perhaps not. A failure
	// counts as that of a flush.
	WriteThrough(at file.Block, blocks [][]byte) error
}

// discard is [Discarder.Discard] for any device.
func discard(dev Device, span file.Span) error {
	if d, ok := dev.(Discarder); ok {
		return d.Discard(span)
	}
	return errors.ErrUnsupported
}
