package value

import (
	"math"
	"time"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/plugins/internal/usage"
)

// chunkBytes is about the length of a chunk.
const chunkBytes = 32 << 10

// Encode returns a model as chunks. The first describes it, and the others list
// units as aged now. Numbers are varints, and fractions the bits of a float32.
//
//	first: unit | now | share of the period passed | forecast: each (reached | seeks | turnovers)
//	unit:  file | start | bytes | use | moved | fast | reused | bounces |
//	       window: each (reads | writes, and unless both are 0: touched | covered)
func (m *Model) Encode() [][]byte {
	m.mu.Lock()
	var w wire.Writer
	w.Int(m.config.Unit)
	now := m.now
	w.Int(max(0, now.Unix()))
	usage.PutFraction(&w, m.passed)
	for i := range burstSteps {
		usage.PutFraction(&w, m.forecast.reached[i])
		usage.PutFraction(&w, m.forecast.seeks[i])
		usage.PutFraction(&w, m.forecast.turnovers[i])
	}
	m.mu.Unlock()
	chunks := [][]byte{w}
	w = nil
	for u := range m.From(Key{}) {
		putUnit(&w, u, now)
		if len(w) >= chunkBytes {
			chunks, w = append(chunks, w), nil
		}
	}
	if len(w) > 0 {
		chunks = append(chunks, w)
	}
	return chunks
}

func putUnit(w *wire.Writer, u Unit, now time.Time) {
	w.ID(u.File)
	w.Block(u.Start)
	w.Int(u.Bytes)
	u.Use.Put(w)
	w.Int(max(0, now.Add(-u.Stay).Unix()))
	w.Bool(u.Fast)
	w.Bool(u.Reused)
	w.U8(uint8(u.Bounces))
	for _, p := range u.Window {
		w.Int(int64(p.Reads))
		w.Int(int64(p.Writes))
		if p.requests() > 0 {
			w.Int(int64(p.Touched))
			usage.PutFraction(w, float64(p.Covered))
		}
	}
}

// lastSecond bounds the times that are decoded.
const lastSecond = 1 << 36

// Decode returns the model that chunks stand for. If they were made for another
// unit, it knows no units.
func Decode(c Config, chunks [][]byte) (*Model, error) {
	m := NewModel(c)
	if len(chunks) == 0 {
		return m, nil
	}
	in := wire.Read(chunks[0])
	unit := in.Int(math.MaxInt64)
	m.now, m.passed = time.Unix(in.Int(lastSecond), 0), usage.TakeFraction(&in)
	for i := range burstSteps {
		m.forecast.reached[i], m.forecast.seeks[i] = usage.TakeFraction(&in), usage.TakeFraction(&in)
		m.forecast.turnovers[i] = usage.TakeFraction(&in)
	}
	err := in.Done("the statistics of units")
	for i := 1; i < len(chunks) && err == nil && unit == c.Unit; i++ {
		in = wire.Read(chunks[i])
		for left := in.Len() + 1; in.Len() > 0 && in.Len() < left; {
			left = in.Len()
			m.trim()
			m.units.ReplaceOrInsert(takeEntry(&in, unit))
		}
		err = in.Done("the statistics of units")
	}
	if err != nil {
		return NewModel(c), err
	}
	return m, nil
}

func takeEntry(in *wire.Reader, unit int64) *entry {
	e := &entry{Key: Key{in.ID(), in.Block()}, bytes: uint32(in.Int(unit)), use: usage.Take(in), moved: in.Int(lastSecond)}
	e.fast, e.reused, e.bounces = in.Bool(), in.Bool(), in.U8()
	in.Require(e.Start%file.BlocksFor(unit) == 0)
	for i := range e.window {
		p := &e.window[i]
		p.Reads, p.Writes = uint16(in.Int(math.MaxUint16)), uint16(in.Int(math.MaxUint16))
		if p.requests() > 0 {
			p.Touched, p.Covered = uint16(in.Int(math.MaxUint16)), float32(usage.TakeFraction(in))
		}
	}
	return e
}

// Put writes what has been written to the fast tier: hour | each hour's bytes.
func (b *Budget) Put(w *wire.Writer) {
	w.Int(b.hour)
	for _, n := range b.hours {
		w.Int(n)
	}
}

// Take reads what [Budget.Put] wrote.
func (b *Budget) Take(in *wire.Reader) {
	b.hour = in.Int(lastSecond)
	for i := range b.hours {
		b.hours[i] = in.Int(file.MaxSize / int64(len(b.hours)))
	}
}
