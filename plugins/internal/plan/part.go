package plan

import (
	"errors"
	"slices"

	"loris/file"
	"loris/logical"
)

const (
	// maxParts bounds what a round knows of one file.
	maxParts = 1024
	// leastPart is the least room for which an eviction splits a file.
	leastPart = 2 * chunk
)

// part is a stretch of a file that lies on one set of devices.
type part struct {
	span  file.Span
	on    []*device // in the order of their names
	piece int64     // the bytes that one of them holds
}

func (p part) has(d *device) bool { return slices.Contains(p.on, d) }

// footprint is the room that some bytes take on a device.
func footprint(bytes int64) int64 { return bytes + bytes/overheadShare }

// fitting is the inverse of footprint.
func fitting(room int64) int64 { return room - (room+overheadShare)/(overheadShare+1) }

func pieceOf(r logical.Range) (piece int64) {
	var total int64
	for _, blocks := range r.Held {
		piece, total = max(piece, blocks.Bytes()), total+blocks.Bytes()
	}
	// A range that was written while space was short may lie on more devices than its width.
	return max(piece, total/int64(max(1, r.RAID.Width())))
}

// findParts leaves out what the pool itself has work to do on: data that lacks
// redundancy, awaits a new policy, or lies on a device that is away or being evacuated.
func (r *ranking) findParts(s *subject) error {
	if s.Blocks == 0 || s.Pending {
		return nil
	}
	var err error
	rest := s.span
	for _, gap := range s.excluded {
		err = errors.Join(err, r.addParts(s, rest.Intersect(file.Span{End: gap.Start})))
		rest.Start, s.clipped = gap.End, true
	}
	err = errors.Join(err, r.addParts(s, rest))
	if !s.entire {
		s.unit.Bytes = 0
		for _, p := range s.parts {
			s.unit.Bytes += s.dataOf(p)
		}
	}
	return err
}

func (r *ranking) addParts(s *subject, span file.Span) error {
	if span.Empty() {
		return nil
	}
	joinable := false
	return r.Pool.Ranges(s.id, span, func(at logical.Range) bool {
		p := part{span: at.Span, piece: pieceOf(at)}
		for _, name := range at.Devices() {
			p.on = append(p.on, r.named[name])
		}
		for _, name := range at.Cached {
			if d := r.named[name]; d != nil && !slices.Contains(s.cached, d) {
				s.cached = append(s.cached, d)
			}
		}
		switch last := len(s.parts) - 1; {
		case !at.Whole || p.has(nil) || len(p.on) == 0:
			s.clipped, joinable = true, false
		case joinable && slices.Equal(s.parts[last].on, p.on):
			s.parts[last].span.End = p.span.End
			s.parts[last].piece += p.piece
		case len(s.parts) == maxParts:
			s.clipped = true
			return false
		default:
			s.parts, joinable = append(s.parts, p), true
		}
		return true
	})
}

// split cuts a part between two chunks, so that a piece of the head has at most
// limit bytes. Either side may come out empty.
func (r *ranking) split(s *subject, p part, limit int64) (head, rest part, err error) {
	if p.piece <= limit {
		return p, part{}, nil
	}
	head, rest = part{span: file.Span{Start: p.span.Start, End: p.span.Start}, on: p.on}, p
	// Holes make a stretch hold less than its length, so it is measured in steps.
	for limit-head.piece >= chunk && !rest.span.Empty() {
		data, err := r.Pool.NextData(s.id, rest.span)
		if err != nil {
			return part{}, part{}, err
		}
		if data.Empty() {
			return head, part{}, nil
		}
		step := rest.span.Intersect(file.Span{End: (data.Start/chunkBlocks + file.Block((limit-head.piece)/chunk)) * chunkBlocks})
		err = r.Pool.Ranges(s.id, step, func(at logical.Range) bool {
			head.piece += pieceOf(at)
			return true
		})
		if err != nil {
			return part{}, part{}, err
		}
		head.span.End, rest.span.Start = step.End, step.End
	}
	rest.piece = p.piece - head.piece
	if rest.piece <= 0 || rest.span.Empty() {
		rest = part{}
	}
	return head, rest, nil
}

// without returns the devices that are in a but not in b.
func without(a, b []*device) []*device {
	return slices.DeleteFunc(slices.Clone(a), func(d *device) bool { return slices.Contains(b, d) })
}

// bytesOn returns what the file could still give up of a device.
func (s *subject) bytesOn(d *device) (bytes int64) {
	for _, p := range s.parts {
		if p.has(d) {
			bytes += p.piece
		}
	}
	return bytes
}

// best returns the devices of a part that it would keep, the best first.
func (s *subject) best(p part) []*device {
	return slices.SortedStableFunc(slices.Values(p.on), s.compare)[:min(len(p.on), s.width())]
}
