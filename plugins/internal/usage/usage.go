package usage

import (
	"math"
	"time"

	"loris/file"
	"loris/physical"
)

const (
	// Small is the size below which a file is small.
	Small = 1 << 20
	// LongRun is how far requests go between seeks, on average, when they are
	// sequential. It exceeds the 1 MiB that the kernel reads around a page fault,
	// and is about where a disk spends longer transferring than seeking.
	LongRun = 2 << 20
	// SeekBytes is about what a disk could transfer during a seek.
	SeekBytes = 1 << 20

	// A program that fills a file may go back to update a header, or fill it in
	// several streams. Seeks up to fewSeeks are put down to that, and so are
	// those up to manySeeks if the runs between them are long.
	fewSeeks, manySeeks = 8, 64
)

// Flow is the traffic of one direction. Ageing makes its counts fractions.
type Flow struct{ Bytes, Seeks float64 }

// Traffic is what programs have asked of a file.
type Traffic struct{ Read, Write Flow }

// Of returns a session's traffic, less the first filling of its file. That
// happens once to every file, so it says nothing of what is to come.
func Of(s file.Session) Traffic {
	t := Traffic{flowOf(s.Read), flowOf(s.Write)}
	if s.Created {
		t.Write = beyondFilling(t.Write, float64(s.Size))
	}
	return t
}

// OfUse returns the traffic of a use.
func OfUse(u file.Use) Traffic {
	return Traffic{Flow{float64(u.Read.Bytes), float64(u.Read.Seeks)}, Flow{float64(u.Write.Bytes), float64(u.Write.Seeks)}}
}

func flowOf(t file.Traffic) Flow {
	if t.Requests <= 0 {
		return Flow{}
	}
	return Flow{float64(max(0, t.Bytes)), float64(max(1, t.Seeks))}
}

func beyondFilling(w Flow, size float64) Flow {
	seeks, rewritten := w.Seeks-1, w.Bytes-size
	scattered := seeks > manySeeks || seeks > fewSeeks && w.Bytes/seeks < LongRun
	if !scattered && rewritten <= size/2 {
		return Flow{}
	}
	return Flow{max(rewritten, min(w.Bytes, seeks*file.BlockSize)), max(1, seeks)}
}

// Plus returns the sum of two traffics.
func (t Traffic) Plus(u Traffic) Traffic {
	return Traffic{
		Flow{t.Read.Bytes + u.Read.Bytes, t.Read.Seeks + u.Read.Seeks},
		Flow{t.Write.Bytes + u.Write.Bytes, t.Write.Seeks + u.Write.Seeks},
	}
}

// Times returns a multiple of the traffic.
func (t Traffic) Times(k float64) Traffic {
	return Traffic{Flow{t.Read.Bytes * k, t.Read.Seeks * k}, Flow{t.Write.Bytes * k, t.Write.Seeks * k}}
}

// Aged returns what is left of the traffic after some time. A clock that has
// gone back adds nothing.
func (t Traffic) Aged(by, halfLife time.Duration) Traffic {
	return t.Times(math.Exp2(-max(0, by.Seconds()) / halfLife.Seconds()))
}

// Seeks counts both directions. Every session adds at least one.
func (t Traffic) Seeks() float64 { return t.Read.Seeks + t.Write.Seeks }

// Bytes counts both directions.
func (t Traffic) Bytes() float64 { return t.Read.Bytes + t.Write.Bytes }

// Gain returns the seconds that the traffic takes less on one device than on another.
func (t Traffic) Gain(from, to physical.Speeds) float64 { return t.Seconds(from) - t.Seconds(to) }

// OneSeek returns a seek that is shared between the directions as the traffic's are.
func (t Traffic) OneSeek() Traffic {
	if t.Seeks() == 0 {
		return Traffic{}
	}
	return Traffic{Read: Flow{Seeks: t.Read.Seeks / t.Seeks()}, Write: Flow{Seeks: t.Write.Seeks / t.Seeks()}}
}

// WriteCost returns what a write costs on a device, in reads.
func WriteCost(s physical.Speeds) float64 { return positive(s.RandomRead) / positive(s.RandomWrite) }

// Seconds returns how long the traffic takes on a device.
func (t Traffic) Seconds(s physical.Speeds) float64 {
	return t.Read.seconds(s.SequentialRead, s.RandomRead) + t.Write.seconds(s.SequentialWrite, s.RandomWrite)
}

// seconds takes the first block after each seek as part of that seek, as a
// device's random speed does.
func (f Flow) seconds(sequential, random float64) float64 {
	return f.Seeks/positive(random) + max(0, f.Bytes-f.Seeks*file.BlockSize)/positive(sequential)
}

func positive(speed float64) float64 {
	if speed > 0 {
		return speed
	}
	return 1
}
