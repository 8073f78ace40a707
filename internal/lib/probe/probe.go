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
	// Random writes come in bursts, as from a cache at a checkpoint. Their target
	// is small enough that the work which they cause ends in time.
	burst        = 64
	maxBursts    = 16
	targetLength = 8 * mib

	// phaseTime is when a phase stops starting new work.
	phaseTime = 350 * time.Millisecond
	// slowRead is more than flash needs for a read, and less than half a turn of
	// the fastest disk with the shortest seek.
	slowRead = 2 * time.Millisecond
)

// Measure returns the class and the speeds of the device under an empty module.
// The caller opens that with [physical.Options.Seeks] set, or an HDD is not
// charged for defragmenting, and throws it away afterwards.
func Measure(module physical.Module) (physical.Class, physical.Speeds, error) {
	p := newProbe(module)
	for _, phase := range []func() error{p.writeStreams, p.readAtRandom, p.readStreams, p.makeTarget, p.writeAtRandom, p.clear} {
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

func target() file.ID { return stream(streams) }

func rate(amount int64, start time.Time) float64 {
	return float64(amount) / max(time.Since(start), time.Microsecond).Seconds()
}

func (p *probe) apply(op ...file.Change) error { return p.module.Apply(op) }

// extend appends n blocks to a file that has at blocks.
func (p *probe) extend(id file.ID, at, n file.Block) error {
	return p.apply(file.WriteBlocks(id, at, p.blocks[:n]), file.Change{Kind: file.Resize, File: id, Size: (at + n).Bytes()})
}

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
			if err := p.extend(stream(i), p.length, turn); err != nil {
				return err
			}
		}
	}
	err := p.commit()
	p.speeds.SequentialWrite = rate(streams*p.length.Bytes(), start)
	return err
}

// readAtRandom runs before readStreams, which would fill the drive's cache.
func (p *probe) readAtRandom() error {
	const minReads = 16
	var times []time.Duration
	start := time.Now()
	for len(times) < minReads || len(times) < maxReads && time.Since(start) < phaseTime {
		id, at := stream(p.rng.IntN(streams)), file.Block(p.rng.Int64N(int64(p.length)))
		began := time.Now()
		if err := p.module.Read(id, at, p.blocks[:1], file.Internal); err != nil {
			return err
		}
		times = append(times, time.Since(began))
	}
	p.speeds.RandomRead, p.class = rate(int64(len(times)), start), classify(times)
	return nil
}

func classify(times []time.Duration) physical.Class { return Reading{Seek: quicker(times)}.Class() }

func (p *probe) readStreams() error {
	var done file.Block
	var rates []float64
	start := time.Now()
	for i := range streams {
		for at := file.Block(0); at < p.length && time.Since(start) < phaseTime; at += mib {
			n, began := min(mib, p.length-at), time.Now()
			if err := p.module.Read(stream(i), at, p.blocks[:n], file.Internal); err != nil {
				return err
			}
			done += n
			rates = append(rates, rate(n.Bytes(), began))
		}
	}
	p.speeds.SequentialRead = rate(max(done, 1).Bytes(), start)
	if p.class == physical.SSD {
		// This figure decides between tiers, so a busy host must not spoil it. Only on a disk do slow reads belong.
		slices.Sort(rates)
		p.speeds.SequentialRead = rates[len(rates)/2]
	}
	return nil
}

// makeTarget leaves one file in one piece, so that all tidying from here on is
// the random writes' doing.
func (p *probe) makeTarget() error {
	op := []file.Change{{Kind: file.Create, File: target()}}
	for i := range streams {
		op = append(op, file.Change{Kind: file.Delete, File: stream(i)})
	}
	err := p.apply(op...)
	for at := file.Block(0); at < targetLength && err == nil; at += mib {
		err = p.extend(target(), at, mib)
	}
	if err != nil {
		return err
	}
	return p.commit()
}

func (p *probe) writeAtRandom() error {
	var done int64
	op, start := make([]file.Change, burst), time.Now()
	for ; done == 0 || done < maxBursts*burst && time.Since(start) < phaseTime; done += burst {
		places := p.rng.Perm(int(targetLength))[:burst]
		slices.Sort(places)
		for i, at := range places {
			op[i] = file.WriteBlocks(target(), file.Block(at), p.blocks[i:i+1])
		}
		if err := p.apply(op...); err != nil {
			return err
		}
		if err := p.settle(); err != nil {
			return err
		}
	}
	p.speeds.RandomWrite = rate(done, start)
	return nil
}

// settle tidies and commits. A disk pays for scattered writes when it is next
// idle, so that work counts too; an SSD is never defragmented.
func (p *probe) settle() error {
	for more, start := true, time.Now(); more && time.Since(start) < phaseTime; {
		var err error
		if more, err = p.module.Tidy(p.class == physical.HDD); err != nil {
			return err
		}
	}
	return p.commit()
}

// clear deletes the last file, so that all of the probe's space is discarded when
// the module makes way for the next.
func (p *probe) clear() error {
	if err := p.apply(file.Change{Kind: file.Delete, File: target()}); err != nil {
		return err
	}
	return p.commit()
}
