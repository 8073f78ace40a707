package record

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"loris/file"
	"loris/internal/lib/feature"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/intent"
	"loris/physical"
)

// magic begins a record from format 2 on. One of format 1 begins with its random ID.
const magic = "LORISVER"

// Encode returns the stored form. Numbers are varints unless marked, and a set
// of devices is a u64. The parts in brackets are there from format 2 on.
//
//	[magic | format | features | sections]
//	id u64 | parent u64 | changed | holders | log u64 | next log u64 | log devices
//	index: a u64, b u64, sum u64 | index end | copies | achieved | scattered u8
//	copies relied on | pinned u8 | next number | totals | devices to the end
//
// A device:
//
//	number | id 16 bytes | name | layout | class | 4 × speed f64 | size | root | left
//	broken u8 | stale pages u8 | doubt start, end | evacuating u8 | replacements
//	expendable u8 | 3 × errors | [sections]
func (r *Record) Encode() physical.Record {
	var w wire.Writer
	if r.Format > physical.Format1 {
		w.Raw([]byte(magic))
		w.Uint(uint64(r.Format))
		r.Features.Encode(&w)
		r.withCached(r.withTally()).encode(&w)
	}
	w.U64(uint64(r.ID))
	w.U64(uint64(r.Parent))
	w.Uint(uint64(r.Changed))
	for _, v := range []uint64{uint64(r.Holders), uint64(r.Log.Current), uint64(r.Log.Next), uint64(r.Log.Devices)} {
		w.U64(v)
	}
	w = r.Index.Append(w)
	w.Block(r.IndexEnd)
	w.Int(int64(r.Copies))
	w.Int(int64(r.Achieved))
	w.Bool(r.Scattered)
	w.Int(int64(r.Reliance.Copies))
	w.Bool(r.Reliance.Pinned)
	w.Uint(uint64(r.NextNumber))
	r.Totals.Encode(&w)
	for i := range r.Devices {
		r.Devices[i].encode(&w)
		if r.Format > physical.Format1 {
			r.Devices[i].Sections.encode(&w)
		}
	}
	return physical.Record{Sequence: uint64(r.Sequence), Body: w}
}

// Decode reads what Encode returns. It fails with [physical.ErrNewer] if this code
// cannot read the pool.
func Decode(stored physical.Record) (*Record, error) {
	r := wire.Read(stored.Body)
	rec := &Record{Sequence: Sequence(stored.Sequence), Format: physical.Format1}
	if bytes.HasPrefix(stored.Body, []byte(magic)) {
		if err := rec.decodeVersion(&r); err != nil {
			return nil, err
		}
	}
	rec.ID, rec.Parent = ID(r.U64()), ID(r.U64())
	rec.Changed, rec.Holders = Sequence(r.Uint(stored.Sequence)), chunk.Devices(r.U64())
	rec.Log = intent.Logs{Current: intent.Tag(r.U64()), Next: intent.Tag(r.U64()), Devices: chunk.Devices(r.U64())}
	rec.Metadata = Metadata{
		Index: tree.TakeRef(&r), IndexEnd: r.Block(),
		Copies: int(r.Int(file.MaxWidth)), Achieved: int(r.Int(file.MaxWidth)), Scattered: r.Bool(),
		Reliance: Reliance{int(r.Int(file.MaxWidth)), r.Bool()},
	}
	rec.NextNumber, rec.Totals = file.Number(r.Uint(uint64(file.MaxNumber)+1)), index.DecodeTotals(&r)
	if err := rec.takeTally(); err != nil {
		return nil, err
	}
	if err := rec.takeCached(); err != nil {
		return nil, err
	}
	var numbers chunk.Devices
	for r.Len() > 0 {
		d := decodeDevice(&r, rec.Sequence)
		if rec.Format > physical.Format1 {
			d.Sections = decodeSections(&r, rec.Features)
		}
		r.Require(!numbers.Has(d.Number) && rec.Find(d.ID) == nil)
		numbers |= d.Number.Set()
		rec.Devices = append(rec.Devices, d)
	}
	r.Require(rec.Sequence > 0 && rec.Sequence < maxCount && rec.Copies > 0 && rec.NextNumber >= file.FirstNumber &&
		rec.Holders != 0 && rec.Holders&^numbers == 0 && rec.Log.Valid())
	if err := r.Done("a checkpoint's record"); err != nil {
		return nil, err
	}
	return rec, nil
}

// decodeVersion reads the part that says how to read the rest.
func (r *Record) decodeVersion(in *wire.Reader) error {
	in.Raw(len(magic))
	r.Format = physical.FormatVersion(in.Uint(math.MaxUint32))
	if r.Format > physical.NewestFormat {
		return fmt.Errorf("%w: the pool has format %d, and this one reads up to %d", physical.ErrNewer, r.Format, physical.NewestFormat)
	}
	in.Require(r.Format > physical.Format1)
	r.Features = feature.Decode(in)
	if unknown := r.Features.Unknown(Features(), feature.Incompatible); len(unknown) > 0 && in.Len() > 0 {
		return fmt.Errorf("%w: the pool uses the unknown features %v", physical.ErrNewer, unknown)
	}
	r.Sections = decodeSections(in, r.Features)
	return nil
}

func (d *Device) encode(w *wire.Writer) {
	w.Uint(uint64(d.Number))
	w.Raw(d.ID[:])
	w.Text(d.Name)
	w.Text(d.Layout)
	w.Uint(uint64(d.Class))
	for _, v := range []float64{d.Speeds.SequentialRead, d.Speeds.SequentialWrite, d.Speeds.RandomRead, d.Speeds.RandomWrite} {
		w.U64(math.Float64bits(v))
	}
	w.Block(d.Size)
	w.Bytes(d.Root)
	w.Uint(uint64(d.Left))
	w.Bool(d.Broken)
	w.Bool(d.StalePages)
	w.Block(d.Doubt.Start)
	w.Block(d.Doubt.End)
	w.Bool(d.Evacuating)
	w.U64(uint64(d.Replacements))
	w.Bool(d.Expendable)
	for _, v := range []int64{d.ReadErrors, d.WriteErrors, d.ChecksumErrors} {
		w.Int(min(v, maxCount))
	}
}

func decodeDevice(r *wire.Reader, sequence Sequence) (d Device) {
	d.Number = chunk.Device(r.Uint(chunk.MaxDevices - 1))
	copy(d.ID[:], r.Raw(len(d.ID)))
	d.Name, d.Layout, d.Class = r.Text(), r.Text(), physical.Class(r.Uint(uint64(physical.Remote)))
	for _, v := range []*float64{&d.Speeds.SequentialRead, &d.Speeds.SequentialWrite, &d.Speeds.RandomRead, &d.Speeds.RandomWrite} {
		*v = math.Float64frombits(r.U64())
	}
	d.Size, d.Root, d.Left = r.Block(), slices.Clone(r.Bytes()), Sequence(r.Uint(uint64(sequence)))
	d.Broken, d.StalePages, d.Doubt = r.Bool(), r.Bool(), file.Span{Start: r.Block(), End: r.Block()}
	d.Evacuating, d.Replacements, d.Expendable = r.Bool(), chunk.Devices(r.U64()), r.Bool()
	d.ReadErrors, d.WriteErrors, d.ChecksumErrors = r.Int(maxCount), r.Int(maxCount), r.Int(maxCount)
	r.Require(d.Class > 0 && ValidSpeeds(d.Speeds) && len(d.Root) <= physical.MaxRootLen)
	return d
}
