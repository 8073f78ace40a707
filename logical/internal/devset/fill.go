package devset

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/stripe"
	"loris/physical"
)

// errUnstable says that a read without a lock cannot give the answer.
var errUnstable = errors.New("the read needs the pool to hold still")

// Effort says how hard a read tries.
type Effort uint8

const (
	// Directly fails where a row is on no device. It is for reads without a lock, to
	// which parity might not fit the data.
	Directly Effort = iota
	// Fully uses parity too, and leaves what is lost missing.
	Fully
	// Again is Fully, for rows whose errors have been counted.
	Again
)

// Fill reads the wanted rows of buffers, from whichever copies are good. It first leaves out
// the sick devices, and gives up at once on a read whose rows it can have elsewhere. Only for
// what is missing then does it wait for any device, and have failed reads retried block by block.
func (r *Reader) Fill(buffers []*stripe.Buffer, how Effort) error {
	f := filling{Reader: r, view: r.View(), how: how, hasty: true}
	var holders chunk.Devices
	for _, b := range buffers {
		holders |= b.Devices()
	}
	holders &= f.view.Readable
	f.sources = holders &^ f.view.sick(holders)
	err := f.fill(buffers)
	if err != nil || f.sources == holders && len(f.doubts) == 0 {
		return err
	}
	for _, doubt := range f.doubts {
		doubt.buffer.Retry(chunk.Piece{Device: doubt.device, Shard: doubt.shard, Rows: doubt.bad.And(doubt.buffer.Missing(doubt.shard))})
	}
	f.sources, f.hasty = holders, false
	return f.fill(buffers)
}

// filling is one call of [Reader.Fill].
type filling struct {
	*Reader
	view    *View
	how     Effort
	sources chunk.Devices
	hasty   bool      // this is the first pass
	doubts  []request // that failed without a retry
}

// fill is one pass.
func (f *filling) fill(buffers []*stripe.Buffer) error {
	for {
		var requests []request
		for _, b := range buffers {
			if err := f.wantParity(b); err != nil {
				return err
			}
			requests = f.plan(b, requests)
		}
		if len(requests) == 0 {
			break
		}
		f.fetchAll(f.view, requests, f.how == Again)
		for _, done := range requests {
			done.buffer.MarkGood(done.shard, done.good())
			if done.late {
				f.sources &^= done.device.Set()
			}
			if done.doubtful {
				f.doubts = append(f.doubts, done)
			}
		}
	}
	for _, b := range buffers {
		if err := f.config.Codec.Recover(b, f.view.checksums(b)); err != nil {
			return err
		}
	}
	return nil
}

// wantParity asks for the rest of the rows in which a buffer lacks something that no source has.
func (f *filling) wantParity(b *stripe.Buffer) error {
	gaps := b.Gaps(f.sources)
	switch {
	case gaps.Empty():
	case f.how == Directly && (b.Coding.HasParity() || !f.hasty || !b.Gaps(f.view.Readable).Empty()):
		return errUnstable
	case b.Coding.HasParity():
		for shard := range b.Coding.Shards() {
			b.WantRows(shard, gaps.And(b.Shape().Rows(shard, b.Data)))
		}
	}
	return nil
}

// hasParityLeft reports whether parity could make up for one more device.
func (f *filling) hasParityLeft(b *stripe.Buffer) bool {
	if !b.Coding.HasParity() {
		return false
	}
	lost := b.Devices() &^ f.sources
	for _, bad := range b.Bad {
		lost |= bad.Device.Set()
	}
	return lost.Count() < int(b.Coding.RAID.Spare)
}

// checksums returns what the devices that failed to return a buffer's rows still know
// of them.
func (v *View) checksums(b *stripe.Buffer) stripe.Checksums {
	if len(b.Bad) == 0 {
		return nil
	}
	return func(shard chunk.Shard, row int, data []byte) (contradicted bool) {
		for _, bad := range b.Bad {
			verifier, ok := v.Device(bad.Device).Module.(physical.Verifier)
			if ok && bad.Shard == shard && bad.Rows.Has(row) && verifier.Contradicts(b.File(shard), b.ID.Chunk.Block(row), data) {
				return true
			}
		}
		return false
	}
}

// plan appends the requests for what a buffer lacks.
func (f *filling) plan(b *stripe.Buffer, requests []request) []request {
	for shard := range b.Coding.Shards() {
		for need := b.Missing(shard); !need.Empty(); {
			var sources chunk.Devices
			for _, piece := range b.Pieces {
				if piece.Shard == shard && f.sources.Has(piece.Device) && !b.Untried(piece).And(need).Empty() {
					sources |= piece.Device.Set()
				}
			}
			if sources == 0 {
				break
			}
			n := f.view.Soonest(sources, b.File(shard), need.Count())
			hasty := f.hasty && (sources.Count() > 1 || f.hasParityLeft(b))
			rows := b.Untried(chunk.Piece{Device: n, Shard: shard, Rows: b.Held(shard, n.Set())}).And(need)
			for lo, hi := range rows.Runs() {
				requests = append(requests, request{buffer: b, device: n, shard: shard, lo: lo, hi: hi, into: b.Rows(shard, lo, hi), hasty: hasty})
			}
			need = need.Minus(rows)
		}
	}
	return requests
}

// ReadContents fills buffers that [stripe.ForContents] returned, and has the bad
// copies that it meets repaired.
func (r *Reader) ReadContents(buffers []*stripe.Buffer, how Effort) (err error) {
	if err := r.Fill(buffers, how); err != nil {
		return err
	}
	for _, b := range buffers {
		kind := file.ErrIO
		if !b.BadBlocks().Empty() || len(b.Bad) > 0 {
			kind = file.ErrCorrupt
			r.RequestRepair(b.ID, b.Bad)
		}
		for shard := range b.Coding.DataShards() {
			if !b.Missing(shard).Empty() {
				err = fmt.Errorf("there is no good copy: %w", kind)
			}
		}
		if err == nil {
			err = r.config.Codec.Deliver(b)
		}
	}
	return err
}
