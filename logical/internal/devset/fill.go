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

// Fill reads the wanted rows of buffers, from whichever copies are good.
func (r *Reader) Fill(buffers []*stripe.Buffer, how Effort) error {
	v := r.View()
	for {
		var requests []request
		for _, b := range buffers {
			gaps := b.Gaps(v.Readable)
			if !gaps.Empty() && how == Directly {
				return errUnstable
			}
			if !gaps.Empty() && b.Coding.HasParity() {
				for shard := range b.Coding.Shards() {
					b.WantRows(shard, gaps.And(b.Shape().Rows(shard, b.Data)))
				}
			}
			requests = v.plan(b, requests)
		}
		if len(requests) == 0 {
			break
		}
		r.fetchAll(v, requests, how == Again)
		for i := range requests {
			requests[i].buffer.MarkGood(requests[i].shard, requests[i].good())
		}
	}
	for _, b := range buffers {
		if err := r.config.Codec.Recover(b, v.checksums(b)); err != nil {
			return err
		}
	}
	return nil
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
func (v *View) plan(b *stripe.Buffer, requests []request) []request {
	for shard := range b.Coding.Shards() {
		for need := b.Missing(shard); !need.Empty(); {
			var sources chunk.Devices
			for _, piece := range b.Pieces {
				if piece.Shard == shard && v.Readable.Has(piece.Device) && !b.Untried(piece).And(need).Empty() {
					sources |= piece.Device.Set()
				}
			}
			if sources == 0 {
				break
			}
			n := v.Soonest(sources, b.File(shard), need.Count())
			rows := b.Untried(chunk.Piece{Device: n, Shard: shard, Rows: b.Held(shard, n.Set())}).And(need)
			for lo, hi := range rows.Runs() {
				requests = append(requests, request{buffer: b, device: n, shard: shard, lo: lo, hi: hi, into: b.Rows(shard, lo, hi)})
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
