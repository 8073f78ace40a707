package history

import (
	"math"
	"slices"
	"time"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical"
	"loris/plugins/internal/usage"
	"loris/plugins/typing"
)

const (
	maxMoves = 8
	// maxList bounds the lists that are decoded.
	maxList = 255
)

// Record is a file's history. The zero Record is that of a file without one.
// Copies share their slices, which are never changed in place.
type Record struct {
	Types typing.Table
	Seen  time.Time     // when its last session ended
	Use   usage.Traffic // as aged at Seen
	Hold  Hold
	// Failed is when a move of it last failed.
	Failed time.Time
	Moves  []Move // the last few, oldest first
}

// Hold keeps a file where it was moved by hand.
type Hold struct {
	Since    time.Time     // zero if there is no hold
	Tier     string        // the file's at the time
	Use      usage.Traffic // since then, as aged at the record's Seen
	Sessions uint8         // since then, up to 255
}

// Move is a decision that was carried out.
type Move struct {
	Span     file.Span // empty for all of the file
	From, To []logical.DeviceName
	Bytes    int64
	Reason   string
	Time     time.Time
}

// Known reports whether there is any history.
func (r Record) Known() bool {
	return !r.Seen.IsZero() || !r.Hold.Since.IsZero() || !r.Failed.IsZero() || len(r.Moves) > 0
}

// Add takes a session's traffic into account.
func (r *Record) Add(s file.Session, halfLife time.Duration) {
	use, gap := usage.Of(s), s.End.Sub(r.Seen)
	r.Use, r.Hold.Use = r.Use.Aged(gap, halfLife).Plus(use), r.Hold.Use.Aged(gap, halfLife)
	r.Seen = s.End
	if !r.Hold.Since.IsZero() && !s.Start.Before(r.Hold.Since) {
		r.Hold.Use, r.Hold.Sessions = r.Hold.Use.Plus(use), min(r.Hold.Sessions, 254)+1
	}
}

// Log adds a move, and forgets the oldest if there are too many.
func (r *Record) Log(m Move) {
	r.Moves = slices.Concat(r.Moves[max(0, len(r.Moves)-maxMoves+1):], []Move{m})
}

// Moved returns the time of the last move, which is zero if there was none.
func (r *Record) Moved() time.Time {
	if len(r.Moves) == 0 {
		return time.Time{}
	}
	return r.Moves[len(r.Moves)-1].Time
}

// merit orders records by how much they are worth keeping. It is a time, in
// days: that of the last news of the file, and one more for each doubling of its use.
func (r *Record) merit() float64 {
	const day, holdWeight, unused = 24 * 60 * 60, 1 << 10, 1.0 / 128
	weight := r.Use.Seeks() + unused
	if !r.Hold.Since.IsZero() {
		weight += holdWeight
	}
	return float64(max(r.Seen.Unix(), r.Hold.Since.Unix()))/day + math.Log2(weight)
}

// encode lays a record out as follows. Numbers are varints, times are Unix
// nanoseconds or 0, and a traffic is the bits of four float32 values.
//
//	votes: count, each (type u8 | weak u8) | seen | use | failed
//	hold:  since, and unless that is 0: tier | use | sessions u8
//	moves: count, each (start | end | from | to | bytes | reason | time)
func (r *Record) encode() []byte {
	var w wire.Writer
	w.Int(int64(len(r.Types)))
	for _, v := range r.Types {
		w.U8(uint8(v.Type))
		w.Bool(v.Weak)
	}
	putTime(&w, r.Seen)
	r.Use.Put(&w)
	putTime(&w, r.Failed)
	putTime(&w, r.Hold.Since)
	if nanoseconds(r.Hold.Since) != 0 {
		w.Text(r.Hold.Tier)
		r.Hold.Use.Put(&w)
		w.U8(r.Hold.Sessions)
	}
	w.Int(int64(len(r.Moves)))
	for _, m := range r.Moves {
		w.Block(m.Span.Start)
		w.Block(m.Span.End)
		putNames(&w, m.From)
		putNames(&w, m.To)
		w.Int(m.Bytes)
		w.Text(m.Reason)
		putTime(&w, m.Time)
	}
	return w
}

func decode(b []byte) (r Record, err error) {
	in := wire.Read(b)
	for range in.Int(maxList) {
		v := typing.Vote{Type: file.Type(in.U8()), Weak: in.Bool()}
		in.Require(v.Type <= file.LargeReadWriteRandom)
		r.Types = append(r.Types, v)
	}
	r.Seen, r.Use, r.Failed = takeTime(&in), usage.Take(&in), takeTime(&in)
	r.Hold.Since = takeTime(&in)
	if !r.Hold.Since.IsZero() {
		r.Hold.Tier, r.Hold.Use, r.Hold.Sessions = in.Text(), usage.Take(&in), in.U8()
	}
	for range in.Int(maxMoves) {
		span := file.Span{Start: in.Block(), End: in.Block()}
		r.Moves = append(r.Moves, Move{span, takeNames(&in), takeNames(&in), in.Int(math.MaxInt64), in.Text(), takeTime(&in)})
	}
	return r, in.Done("a file's history")
}

func nanoseconds(t time.Time) int64 { return max(0, int64(t.Sub(time.Unix(0, 0)))) }

func putTime(w *wire.Writer, t time.Time) { w.Int(nanoseconds(t)) }

func takeTime(in *wire.Reader) time.Time {
	if n := in.Int(math.MaxInt64); n != 0 {
		return time.Unix(0, n)
	}
	return time.Time{}
}

func putNames(w *wire.Writer, names []logical.DeviceName) {
	w.Int(int64(len(names)))
	for _, name := range names {
		w.Text(string(name))
	}
}

func takeNames(in *wire.Reader) (names []logical.DeviceName) {
	for range in.Int(maxList) {
		names = append(names, logical.DeviceName(in.Text()))
	}
	return names
}
