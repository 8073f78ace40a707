package logical

import (
	"cmp"
	"fmt"
	"strings"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/physical"
)

// defaultStripe is the stripe size of a policy that states none: 128 KiB.
const defaultStripe file.Block = 32

// withDefaults fills the unset values of a policy from its volume's.
func (v *view) withDefaults(volume file.VolumeID, p file.Policy) file.Policy {
	base := v.catalog.Policy(volume)
	p.RAID = cmp.Or(p.RAID, base.RAID, file.RAID{Level: file.None, Data: 1})
	p.Stripe = cmp.Or(p.Stripe, base.Stripe, defaultStripe)
	p.Tier = cmp.Or(p.Tier, base.Tier, file.TierAuto)
	p.Importance = cmp.Or(p.Importance, base.Importance, file.Normal)
	p.Compress = cmp.Or(p.Compress, base.Compress, file.Uncompressed)
	return p
}

// sized states the width of a RAID level that leaves it to the pool.
func sized(raid file.RAID, devices int) file.RAID {
	if raid.Data == 0 {
		raid.Data = uint8(max(1, min(devices, file.MaxWidth)-int(raid.Spare)))
	}
	return raid
}

// demandOf returns the RAID level by which a policy's space is counted. A stripe
// without a stated width narrows as devices fill, so it fits wherever one copy does.
func (v *view) demandOf(raid file.RAID) file.RAID {
	if raid == (file.RAID{Level: file.Stripe}) {
		return file.RAID{Level: file.None, Data: 1}
	}
	return sized(raid, v.staying.Count())
}

// codingFor returns the coding of a new cell, given the devices that have room.
func (v *view) codingFor(p file.Policy, roomy int) cell.Coding {
	if p.RAID.Level == file.Stripe {
		return cell.NewCoding(sized(p.RAID, roomy), p.Stripe)
	}
	return cell.NewCoding(sized(p.RAID, v.staying.Count()), p.Stripe)
}

// suits reports whether a cell's coding is one that a policy allows.
func (v *view) suits(c cell.Coding, p file.Policy) bool {
	if p.RAID.Data == 0 && c.RAID.Width() <= v.staying.Count() {
		p.RAID.Data = c.RAID.Data
	}
	return p.RAID.Data > 0 && c == cell.NewCoding(p.RAID, p.Stripe)
}

// follows reports whether a placement is coded and packed as a policy says.
func (v *view) follows(pl *cell.Placement, p file.Policy) bool {
	return v.suits(pl.Coding, p) && pl.Packing == packing(p)
}

// layAlike reports whether two policies, with their defaults, lay data out alike.
func layAlike(a, b file.Policy) bool {
	return a.RAID == b.RAID && (a.Stripe == b.Stripe || a.RAID.Data == 1) && a.Tier == b.Tier && a.Compress == b.Compress
}

// askOf returns what a file with a policy asks of its placements.
func (v *view) askOf(p file.Policy) cell.Ask {
	tier := 0
	for class := physical.SSD; class <= physical.Remote; class++ {
		if class.String() == p.Tier {
			tier = int(class)
		}
	}
	for n := range v.tier(p.Tier).All() {
		tier = cmp.Or(tier, int(physical.Remote)+1+int(n))
	}
	return cell.Ask{Spare: p.RAID.Spare, Wish: cell.NewWish(tier, packing(p))}
}

// tier returns the devices that a tier names.
func (v *view) tier(tier string) (set cell.Devices) {
	for i := range v.Devices {
		if d := &v.Devices[i]; tier != file.TierAuto && (strings.EqualFold(d.Name, tier) || d.Class.String() == tier) {
			set |= d.Number.Set()
		}
	}
	return set
}

// Resolve implements [file.Stack].
func (p *Pool) Resolve(volume file.VolumeID, policy file.Policy) (file.Policy, error) {
	v := p.view.Load()
	policy = v.withDefaults(volume, policy)
	if err := meets(policy.RAID, v.staying.Count()); err != nil {
		return file.Policy{}, err
	}
	switch policy.Tier {
	case file.TierAuto, physical.SSD.String(), physical.HDD.String(), physical.Remote.String():
	default:
		if v.tier(policy.Tier) == 0 {
			return file.Policy{}, fmt.Errorf("%w %q for tier: use auto, ssd, hdd, remote or one of the devices %s",
				file.ErrInvalid, policy.Tier, v.names(v.staying))
		}
	}
	policy.RAID = sized(policy.RAID, v.staying.Count())
	return policy, nil
}

func meets(raid file.RAID, devices int) error {
	if need := raid.Fewest(); need > devices {
		return fmt.Errorf("%w for raid: %v needs %d devices, and the pool has %d; add devices or choose a narrower level",
			file.ErrInvalid, raid, need, devices)
	}
	return nil
}

// protect sees to it that the metadata will be as safe as a file with a policy.
func (p *Pool) protect(policy file.Policy) {
	p.rely(policy)
	for want := int64(policy.RAID.Spare) + 1; ; {
		if have := p.copies.Load(); have >= want || p.copies.CompareAndSwap(have, want) {
			return
		}
	}
}
