package record

import (
	"math"
	"slices"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/intent"
	"loris/physical"
)

// ID is a record's random name.
type ID uint64

// Sequence counts a pool's records. Records that were written apart can have
// the same one.
type Sequence uint64

// maxCount bounds stored counters, so that their sums cannot overflow.
const maxCount = 1 << 54

// Record describes a checkpoint.
type Record struct {
	ID, Parent ID
	Sequence   Sequence
	Changed    Sequence     // of the last record that held a user's change
	Holders    cell.Devices // that are sure to get the next record

	Log        intent.Logs
	Index      tree.Ref
	IndexEnd   file.Block // where the index's next page goes
	Copies     int        // of the index, the record and the log
	Achieved   int        // the Copies that all of the index was last brought up to
	Reliance   Reliance
	Scattered  bool // some pages of the index may lie on the wrong devices
	NextNumber file.Number
	Totals     index.Totals
	Devices    []Device
}

// Reliance is the most that any policy has asked. It decides whether remote devices
// hold the metadata.
type Reliance struct {
	Copies int  // that the safest policy needs
	Pinned bool // a policy with redundancy has had a remote tier
}

// Device is what a record knows of a device.
type Device struct {
	Number cell.Device
	ID     physical.DeviceID
	Name   string
	Layout string
	Class  physical.Class
	Speeds physical.Speeds
	Size   file.Block
	Root   physical.Root

	// Left is the last record written with the device in use, or zero if it is
	// in use now.
	Left Sequence
	// Broken says that its module cannot be written to until it is rebuilt.
	Broken bool
	// Unswept says that it may hold pages that the index has freed.
	Unswept bool
	// Doubt is the part of the index's file that it may have failed to store.
	Doubt file.Span
	// Leaving says that it is being emptied, in favour of Heirs if it has any.
	Leaving bool
	Heirs   cell.Devices
	// Expendable says that it may go although some data can be read nowhere else.
	Expendable bool

	ReadErrors, WriteErrors, ChecksumErrors int64
}

// Find returns the device with an ID, or nil.
func (r *Record) Find(id physical.DeviceID) *Device {
	if i := slices.IndexFunc(r.Devices, func(d Device) bool { return d.ID == id }); i >= 0 {
		return &r.Devices[i]
	}
	return nil
}

// Encode returns the stored form. Numbers are varints unless marked, and a set
// of devices is a u64.
//
//	id u64 | parent u64 | changed | holders | log u64 | next log u64 | log devices
//	index: a u64, b u64, sum u64 | index end | copies | achieved | scattered u8
//	copies relied on | pinned u8 | next number | totals | devices to the end
//
// A device:
//
//	number | id 16 bytes | name | layout | class | 4 × speed f64 | size | root | left
//	broken u8 | unswept u8 | doubt start, end | leaving u8 | heirs | expendable u8 | 3 × errors
func (r *Record) Encode() physical.Record {
	var w wire.Writer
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
	}
	return physical.Record{Sequence: uint64(r.Sequence), Body: w}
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
	w.Bool(d.Unswept)
	w.Block(d.Doubt.Start)
	w.Block(d.Doubt.End)
	w.Bool(d.Leaving)
	w.U64(uint64(d.Heirs))
	w.Bool(d.Expendable)
	for _, v := range []int64{d.ReadErrors, d.WriteErrors, d.ChecksumErrors} {
		w.Int(min(v, maxCount))
	}
}

// Decode reads what Encode returns.
func Decode(stored physical.Record) (*Record, error) {
	r := wire.Read(stored.Body)
	rec := &Record{
		Sequence: Sequence(stored.Sequence), ID: ID(r.U64()), Parent: ID(r.U64()),
		Changed: Sequence(r.Uint(stored.Sequence)), Holders: cell.Devices(r.U64()),
		Log:      intent.Logs{Current: intent.Tag(r.U64()), Next: intent.Tag(r.U64()), Devices: cell.Devices(r.U64())},
		Index:    tree.TakeRef(&r),
		IndexEnd: r.Block(), Copies: int(r.Int(file.MaxWidth)), Achieved: int(r.Int(file.MaxWidth)), Scattered: r.Bool(),
		Reliance:   Reliance{int(r.Int(file.MaxWidth)), r.Bool()},
		NextNumber: file.Number(r.Uint(uint64(file.MaxNumber) + 1)), Totals: index.DecodeTotals(&r),
	}
	var numbers cell.Devices
	for r.Len() > 0 {
		d := decodeDevice(&r, rec.Sequence)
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

func decodeDevice(r *wire.Reader, sequence Sequence) (d Device) {
	d.Number = cell.Device(r.Uint(cell.MaxDevices - 1))
	copy(d.ID[:], r.Raw(len(d.ID)))
	d.Name, d.Layout, d.Class = r.Text(), r.Text(), physical.Class(r.Uint(uint64(physical.Remote)))
	for _, v := range []*float64{&d.Speeds.SequentialRead, &d.Speeds.SequentialWrite, &d.Speeds.RandomRead, &d.Speeds.RandomWrite} {
		*v = math.Float64frombits(r.U64())
	}
	d.Size, d.Root, d.Left = r.Block(), slices.Clone(r.Bytes()), Sequence(r.Uint(uint64(sequence)))
	d.Broken, d.Unswept, d.Doubt = r.Bool(), r.Bool(), file.Span{Start: r.Block(), End: r.Block()}
	d.Leaving, d.Heirs, d.Expendable = r.Bool(), cell.Devices(r.U64()), r.Bool()
	d.ReadErrors, d.WriteErrors, d.ChecksumErrors = r.Int(maxCount), r.Int(maxCount), r.Int(maxCount)
	r.Require(d.Class > 0 && ValidSpeeds(d.Speeds) && len(d.Root) <= physical.MaxRootLen)
	return d
}

// ValidSpeeds reports whether each speed is a number that can be divided by.
func ValidSpeeds(s physical.Speeds) bool {
	return min(s.SequentialRead, s.SequentialWrite, s.RandomRead, s.RandomWrite) >= 1e-3 &&
		max(s.SequentialRead, s.SequentialWrite, s.RandomRead, s.RandomWrite) <= 1e18
}
