package placer

import (
	"cmp"
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/physical"
)

// Sized states the width of a RAID level that leaves it to the pool.
func Sized(raid file.RAID, devices int) file.RAID {
	if raid.Data == 0 {
		raid.Data = uint8(max(1, min(devices, file.MaxWidth)-int(raid.Spare)))
	}
	return raid
}

// Counted returns the RAID level by which a policy's space is counted. A stripe
// without a stated width narrows as devices fill, so it fits wherever one copy does.
func Counted(v *devset.View, raid file.RAID) file.RAID {
	if raid == (file.RAID{Level: file.Stripe}) {
		return file.RAID{Level: file.None, Data: 1}
	}
	return Sized(raid, v.Staying.Count())
}

// Coding returns the coding of a new chunk.
func Coding(v *devset.View, p file.Policy, supply *Supply) chunk.Coding {
	devices := v.Staying.Count()
	if p.RAID.Level == file.Stripe {
		devices = (v.Usable & v.Where(func(d *devset.DeviceView) bool { return supply[d.Number] >= chunk.Blocks })).Count()
	}
	return chunk.NewCoding(Sized(p.RAID, devices), p.Stripe)
}

// Narrowed returns a coding that fits the devices that stay. Only a snapshot's
// width, or one that the user left to the pool, can be too great for them.
func Narrowed(v *devset.View, c chunk.Coding) chunk.Coding {
	if left := v.Staying.Count(); c.RAID.Width() > left && c.DataShards() > 1 {
		return chunk.NewCoding(Sized(file.RAID{Level: c.RAID.Level, Spare: c.RAID.Spare}, left), c.Unit)
	}
	return c
}

// Suits reports whether a chunk's coding is one that a policy allows.
func Suits(v *devset.View, c chunk.Coding, p file.Policy) bool {
	if p.RAID.Data == 0 && c.RAID.Width() <= v.Staying.Count() {
		p.RAID.Data = c.RAID.Data
	}
	return p.RAID.Data > 0 && c == chunk.NewCoding(p.RAID, p.Stripe)
}

// Follows reports whether a placement is coded and compressed as a policy says.
func Follows(v *devset.View, pl *chunk.Placement, p file.Policy) bool {
	return Suits(v, pl.Coding, p) && pl.Compressing == Compresses(p)
}

// Compresses reports whether a policy asks for compression.
func Compresses(p file.Policy) bool { return p.Compress == file.Zstd }

// SameLayout reports whether two policies, with their defaults, lay data out alike.
func SameLayout(a, b file.Policy) bool {
	return a.RAID == b.RAID && (a.Stripe == b.Stripe || a.RAID.Data == 1) && a.Tier == b.Tier && a.Compress == b.Compress
}

// KeptForOthers reports whether a placement has more redundancy than a policy asks
// for, for the sake of some other owner.
func KeptForOthers(refs *chunk.RefCounts, pl *chunk.Placement, p file.Policy) bool {
	return min(refs.Redundancy(), pl.Coding.RAID.Spare) > p.RAID.Spare
}

// Constraint returns what a file with a policy asks of its placements.
func Constraint(v *devset.View, p file.Policy) chunk.Constraint {
	tier := int(classNamed(p.Tier))
	for n := range v.Tier(p.Tier).All() {
		tier = cmp.Or(tier, int(physical.Remote)+1+int(n))
	}
	return chunk.Constraint{Redundancy: p.RAID.Spare, Hint: chunk.NewHint(tier, Compresses(p))}
}

// classNamed returns the class that a tier names, or zero.
func classNamed(tier string) physical.Class {
	for class := physical.SSD; class <= physical.Remote; class++ {
		if class.String() == tier {
			return class
		}
	}
	return 0
}

// Resolve states the width of a policy that has its defaults, or returns why the pool
// cannot meet it.
func Resolve(v *devset.View, p file.Policy) (file.Policy, error) {
	if err := Meets(p.RAID, v.Staying.Count()); err != nil {
		return file.Policy{}, err
	}
	if p.Tier != file.TierAuto && classNamed(p.Tier) == 0 && v.Tier(p.Tier) == 0 {
		return file.Policy{}, fmt.Errorf("%w %q for tier: use auto, ssd, hdd, remote or one of the devices %s",
			file.ErrInvalid, p.Tier, v.Names(v.Staying))
	}
	p.RAID = Sized(p.RAID, v.Staying.Count())
	return p, nil
}

// Meets returns why so many devices are too few for a RAID level, if they are.
func Meets(raid file.RAID, devices int) error {
	if need := raid.Fewest(); need > devices {
		return fmt.Errorf("%w for raid: %v needs %d devices, and the pool has %d; add devices or choose a narrower level",
			file.ErrInvalid, raid, need, devices)
	}
	return nil
}
