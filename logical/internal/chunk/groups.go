package chunk

import "slices"

// Group is a set of devices that hold some rows between them.
type Group struct {
	Devices Devices
	// Fatal is how many of them must be lost for data to be lost. It is zero, in a group
	// without devices, for data that is lost already.
	Fatal uint8
}

// LostWithout reports whether the group may lose data without some devices.
func (g Group) LostWithout(away Devices) bool { return (g.Devices & away).Count() >= int(g.Fatal) }

// implies reports whether other loses data whenever g does.
func (g Group) implies(other Group) bool {
	return other.Fatal > 0 && g.Devices&^other.Devices == 0 && g.Fatal >= other.Fatal
}

// Groups returns the groups that the placement's rows lie in. Some data is unreadable
// without a set of devices only if one of the groups is lost without it. The converse
// holds too, unless a parity row has two shards on one device, or one shard on two.
func (p *Placement) Groups() (groups []Group) {
	add := func(g Group) {
		if !slices.ContainsFunc(groups, func(have Group) bool { return have == g || g.implies(have) }) {
			groups = append(slices.DeleteFunc(groups, func(have Group) bool { return have.implies(g) }), g)
		}
	}
	if !p.Lost.Empty() {
		add(Group{})
	}
	shape := p.Shape()
	if p.Coding.HasParity() {
		p.parityGroups(shape, add)
		return groups
	}
	for shard := range p.Coding.Shards() {
		for _, rows := range p.alike(shape.Rows(shard, p.Data), nil) {
			holders := p.holders(shard, rows.First())
			add(Group{holders, uint8(holders.Count())})
		}
	}
	return groups
}

func (p *Placement) parityGroups(shape Shape, add func(Group)) {
	needed := make([]Bits, p.Coding.Shards())
	for shard := range p.Coding.Shards() {
		needed[shard] = shape.Rows(shard, p.Data)
	}
	for _, rows := range p.alike(needed[p.Coding.DataShards()], needed) {
		row, spare, doubled := rows.First(), int(p.Coding.RAID.Spare), 0
		var all, data Devices
		for shard := range p.Coding.Shards() {
			holders := p.holders(shard, row)
			if holders == 0 && needed[shard].Has(row) {
				spare--
			}
			if all&holders != 0 {
				doubled++
			}
			all |= holders
			if shard < p.Coding.DataShards() {
				data = all
			}
		}
		if spare < 0 { // parity is of no use, but the data shards are still read as they are
			add(Group{})
			all = data
		}
		if all != 0 {
			add(Group{all, uint8(1 + max(0, spare-doubled))})
		}
	}
}

// alike divides rows into classes, of which each piece and each further set has all or nothing.
func (p *Placement) alike(rows Bits, further []Bits) (classes []Bits) {
	for !rows.Empty() {
		class, row := rows, rows.First()
		narrow := func(set Bits) {
			if set.Has(row) {
				class = class.And(set)
			} else {
				class = class.Minus(set)
			}
		}
		for _, piece := range p.Pieces {
			narrow(piece.Rows)
		}
		for _, set := range further {
			narrow(set)
		}
		classes, rows = append(classes, class), rows.Minus(class)
	}
	return classes
}

// holders returns the devices that hold a row of a shard.
func (p *Placement) holders(shard Shard, row int) (set Devices) {
	for _, piece := range p.Pieces {
		if piece.Shard == shard && piece.Rows.Has(row) {
			set |= piece.Device.Set()
		}
	}
	return set
}
