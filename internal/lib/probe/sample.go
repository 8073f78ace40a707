package probe

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"loris/file"
	"loris/physical"
)

// Raw is a member whose whole device can be read, whatever it holds. Those of local devices are.
type Raw interface {
	FormattedSize() file.Block
	ReadRaw(at file.Block, blocks [][]byte) error
}

const (
	// A sample wants so many timings of each kind, and tries at most maxTries places for them.
	wantedSeeks, wantedRuns = 16, 4
	maxTries                = 256
	// leastTelling is how many timings that tell of the device outweigh those that do not.
	leastTelling = 4
	// sampleTime is when a sample stops, however few timings it has.
	sampleTime = time.Second
	// leastTime keeps the rates finite.
	leastTime = time.Microsecond
)

// Reading is what reads all over a device have shown.
type Reading struct {
	Seek time.Duration // of a read of one block
	Rate float64       // bytes a second, once a read has found its place
}

// Class returns the class that the reading suggests.
func (r Reading) Class() physical.Class {
	if r.Seek >= slowRead {
		return physical.HDD
	}
	return physical.SSD
}

// Speeds returns the nominal speeds of the reading's class and a layout, scaled to the reading.
func (r Reading) Speeds(layout string) physical.Speeds {
	s, plain := Nominal(r.Class(), layout), Nominal(r.Class(), "extent")
	sequential, random := r.Rate/plain.SequentialRead, 1/r.Seek.Seconds()/plain.RandomRead
	return physical.Speeds{
		SequentialRead: s.SequentialRead * sequential, SequentialWrite: s.SequentialWrite * sequential,
		RandomRead: s.RandomRead * random, RandomWrite: s.RandomWrite * random,
	}
}

// ClassOf returns the class that some speeds suggest.
func ClassOf(s physical.Speeds) physical.Class {
	return Reading{Seek: time.Duration(float64(time.Second) / s.RandomRead)}.Class()
}

// Sample times a few reads all over a device, where no cache of its own can answer them. It
// writes nothing, so the device may be in use. Then queued, which may be nil, returns how
// many other requests the device has.
func Sample(dev Raw, queued func() int) (Reading, error) {
	s := sampler{dev: dev, queued: queued, blocks: file.Split(make([]byte, mib.Bytes())), start: time.Now()}
	places, seek, err := s.seek()
	if err != nil {
		return Reading{}, fmt.Errorf("measuring the device: %w", err)
	}
	run, err := s.run(places)
	if err != nil {
		return Reading{}, fmt.Errorf("measuring the device: %w", err)
	}
	return Reading{Seek: seek, Rate: float64(mib.Bytes()) / run.Seconds()}, nil
}

type sampler struct {
	dev    Raw
	queued func() int
	blocks [][]byte
	start  time.Time
}

func (s *sampler) late() bool { return time.Since(s.start) > sampleTime }

func (s *sampler) read(at, n file.Block) (time.Duration, error) {
	ahead := 0
	if s.queued != nil {
		ahead = s.queued()
	}
	start := time.Now()
	err := s.dev.ReadRaw(at, s.blocks[:n])
	return max(leastTime, time.Since(start)/time.Duration(1+ahead)), err
}

// seek returns the places that it has read, and the time of a read. A quick read of zeros
// tells nothing, as an image's holes and a drive's trimmed blocks are answered from a map.
// Such reads count only on a device that is nearly empty.
func (s *sampler) seek() (places []file.Block, _ time.Duration, _ error) {
	var telling, all []time.Duration
	var last file.Block
	for len(all) == 0 || len(telling) < wantedSeeks && len(all) < maxTries && !s.late() {
		last = rand.N(s.dev.FormattedSize() - 2*mib)
		took, err := s.read(last, 1)
		if err != nil {
			return nil, 0, err
		}
		all = append(all, took)
		if took >= slowRead || slices.Max(s.blocks[0]) != 0 {
			telling, places = append(telling, took), append(places, last)
		}
	}
	if len(telling) < min(leastTelling, len(all)) {
		return []file.Block{last}, quicker(all), nil
	}
	return places, quicker(telling), nil
}

// run returns the time of a mebibyte that follows another read.
func (s *sampler) run(places []file.Block) (time.Duration, error) {
	var times []time.Duration
	for len(times) == 0 || len(times) < wantedRuns && !s.late() {
		at := places[len(times)%len(places)]
		if _, err := s.read(at, 1); err != nil {
			return 0, err
		}
		took, err := s.read(at+1, mib)
		if err != nil {
			return 0, err
		}
		times = append(times, took)
	}
	return quicker(times), nil
}

// quicker returns the time that a quarter of some reads stay below. A busy machine makes
// many of an SSD's reads slow, but nothing makes a quarter of a disk's quick.
func quicker(times []time.Duration) time.Duration {
	slices.Sort(times)
	return times[len(times)/4]
}
