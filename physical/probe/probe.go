package probe

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"loris/file"
	"loris/physical"
)

const (
	mib file.Block = 1 << 20 / file.BlockSize

	// Each of some streams grows by a turn at a time. That is what sets the
	// layouts apart: one pays when it writes them, the other when it reads them.
	streams   = 4
	turn      = mib / 2
	minLength = 2 * mib
	maxLength = 16 * mib

	maxReads = 256
	// Random writes come in bursts, as between two checkpoints.
	burst     = 64
	maxBursts = 8

	// phaseTime is when a phase stops starting new work.
	phaseTime = 350 * time.Millisecond
	// slowRead is more than flash needs for a read, and less than half a turn of
	// the fastest disk with the shortest seek.
	slowRead = 2 * time.Millisecond
)

// Measure returns the class and the speeds of the device under an empty module.
// It leaves files and commits behind, so the caller throws the module away.
func Measure(module physical.Module) (physical.Class, physical.Speeds, error) {
	p := newProbe(module)
	for _, phase := range []func() error{p.writeStreams, p.readAtRandom, p.readStreams, p.writeAtRandom} {
		if err := phase(); err != nil {
			return 0, physical.Speeds{}, fmt.Errorf("measuring the device: %w", err)
		}
	}
	return p.class, p.speeds, nil
}

type probe struct {
	module physical.Module
	rng    *rand.Rand
	blocks [][]byte   // a MiB of noise, which no drive can compress or skip
	length file.Block // of each stream

	class  physical.Class
	speeds physical.Speeds
}

func newProbe(module physical.Module) *probe {
	source, noise := rand.NewChaCha8([32]byte{}), make([]byte, mib.Bytes())
	_, _ = source.Read(noise) // it never fails
	return &probe{module: module, rng: rand.New(source), blocks: file.Split(noise)}
}

func stream(i int) file.ID { return file.ID{Volume: 1, Number: file.FirstNumber + file.Number(i)} }

func rate(amount int64, start time.Time) float64 {
	return float64(amount) / max(time.Since(start), time.Microsecond).Seconds()
}

func (p *probe) apply(change file.Change) error { return p.module.Apply([]file.Change{change}) }

func (p *probe) commit() error {
	if _, err := p.module.Commit(); err != nil {
		return err
	}
	p.module.Release()
	return nil
}

func (p *probe) writeStreams() error {
	limit := min(maxLength, p.module.Usage().Free()/2/streams)
	if limit < minLength {
		return fmt.Errorf("%w for the probe's files", file.ErrNoSpace)
	}
	for i := range streams {
		if err := p.apply(file.Change{Kind: file.Create, File: stream(i)}); err != nil {
			return err
		}
	}
	start := time.Now()
	for ; p.length < minLength || p.length+turn <= limit && time.Since(start) < phaseTime; p.length += turn {
		for i := range streams {
			grow := file.Change{Kind: file.Resize, File: stream(i), Size: (p.length + turn).Bytes()}
			if err := p.module.Apply([]file.Change{file.WriteBlocks(stream(i), p.length, p.blocks[:turn]), grow}); err != nil {
				return err
			}
		}
	}
	err := p.commit()
	p.speeds.SequentialWrite = rate(streams*p.length.Bytes(), start)
	return err
}

// anywhere returns a block of one of the streams.
func (p *probe) anywhere() (file.ID, file.Block) {
	return stream(p.rng.IntN(streams)), file.Block(p.rng.Int64N(int64(p.length)))
}

// readAtRandom runs before readStreams, which would fill the drive's cache.
func (p *probe) readAtRandom() error {
	const minReads = 16
	var times []time.Duration
	start := time.Now()
	for len(times) < minReads || len(times) < maxReads && time.Since(start) < phaseTime {
		id, at := p.anywhere()
		began := time.Now()
		if err := p.module.Read(id, at, p.blocks[:1], file.Internal); err != nil {
			return err
		}
		times = append(times, time.Since(began))
	}
	p.speeds.RandomRead, p.class = rate(int64(len(times)), start), classify(times)
	return nil
}

// classify looks at the quicker reads. A busy machine makes many of an SSD's
// reads slow, but nothing makes a quarter of a disk's quick.
func classify(times []time.Duration) physical.Class {
	slices.Sort(times)
	if times[len(times)/4] >= slowRead {
		return physical.HDD
	}
	return physical.SSD
}

func (p *probe) readStreams() error {
	var done file.Block
	start := time.Now()
	for i := range streams {
		for at := file.Block(0); at < p.length && time.Since(start) < phaseTime; at += mib {
			n := min(mib, p.length-at)
			if err := p.module.Read(stream(i), at, p.blocks[:n], file.Internal); err != nil {
				return err
			}
			done += n
		}
	}
	p.speeds.SequentialRead = rate(max(done, 1).Bytes(), start)
	return nil
}

func (p *probe) writeAtRandom() error {
	var done int64
	start := time.Now()
	for ; done == 0 || done < maxBursts*burst && time.Since(start) < phaseTime; done += burst {
		for i := range burst {
			id, at := p.anywhere()
			if err := p.apply(file.WriteBlocks(id, at, p.blocks[i:i+1])); err != nil {
				return err
			}
		}
		if err := p.tidy(start); err != nil {
			return err
		}
	}
	p.speeds.RandomWrite = rate(done, start)
	return nil
}

func (p *probe) tidy(start time.Time) error {
	for more := true; more && time.Since(start) < phaseTime; {
		var err error
		if more, err = p.module.Tidy(false); err != nil {
			return err
		}
	}
	return p.commit()
}
