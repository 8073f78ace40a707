package logical

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/cell"
	"loris/logical/internal/index"
	"loris/logical/internal/space"
)

// layerPlan returns the plan for the placement of a layer.
type layerPlan func(layerAt) plan

// preference returns the devices that data should lie on, best first.
type preference func(*view, *space.Supply) []cell.Device

// course says how a file's data is laid out anew.
type course struct {
	preferred preference
	yields    bool // data that has an owner of another wish does not move
	repacks   bool // data that has none is packed or unpacked
}

// current returns a layer and its file's policy as they are now, if the file still
// has it. Either may have changed since a job was added.
func (p *Pool) current(v *view, at layerAt) (_ index.Layer, _ file.Policy, ok bool) {
	r, rangeErr := p.index.Range(at.File, at.Cell)
	policy, err := p.index.Policy(at.File)
	l := r.Find(at.Layer)
	return l, v.withDefaults(at.File.Volume, policy), err == nil && rangeErr == nil && !l.Blocks.Empty()
}

// planTowards returns the plans that lay a file's data out by its policy, on the
// preferred devices as far as they go, and otherwise where it is. Data keeps the
// redundancy that its other owners ask for.
func (p *Pool) planTowards(c course) layerPlan {
	return func(at layerAt) plan {
		return func(v *view, old *cell.Placement, supply *space.Supply) goal {
			l, policy, ok := p.current(v, at)
			if !ok {
				return goal{gone: true}
			}
			claims, err := p.claimsOn(l)
			if err != nil || claims.Owners() == 0 {
				return goal{}
			}
			conflict := claims.Conflicts(l.Ask.Wish)
			first := slices.DeleteFunc(slices.Clone(c.preferred(v, supply)), func(n cell.Device) bool { return !v.usable.Has(n) || c.yields && conflict })
			coding := old.Coding
			if !v.suits(coding, policy) && !keptFor(claims, old, policy) {
				coding = v.codingFor(policy, roomy(v.usable, supply))
			}
			form, repack := recoded(old, coding), false
			if c.repacks && old.Packing != packing(policy) && !conflict {
				if form.Packing, repack = !old.Packing, !old.Packing || !old.Packed.Empty(); repack {
					form.Side, form.Data, form.Packed = !old.Side, old.Contents(), cell.Bits{}
				}
			}
			g := v.arrangeNear(old, form, first, supply)
			g.repack = repack
			return g
		}
	}
}

// keptFor reports whether a placement has more redundancy than a policy for the
// sake of some other owner.
func keptFor(claims *cell.Claims, pl *cell.Placement, policy file.Policy) bool {
	return min(claims.Spare(), pl.Coding.RAID.Spare) > policy.RAID.Spare
}

// arrangeNear arranges a cell on the first devices as far as they go, and
// otherwise where it is.
func (v *view) arrangeNear(old *cell.Placement, form cell.Placement, first []cell.Device, supply *space.Supply) goal {
	held := v.keepers(old, form.Coding)
	if form.Side != old.Side {
		held = slices.DeleteFunc(held, func(n cell.Device) bool { return !v.usable.Has(n) })
	}
	order := slices.Concat(
		slices.DeleteFunc(slices.Clone(held), func(n cell.Device) bool { return !slices.Contains(first, n) }),
		first, held, v.rank(v.usable, supply, taste{class: v.classOf(old)}))
	g := arrange(old, form, order, supply)
	if from, to := old.Coding.RAID, form.Coding.RAID; g.short && (to.Width()*int(from.Data) < from.Width()*int(to.Data) || to == from && form.Packing && !old.Packing) {
		g = arrange(old, form, order, v.withSlack(supply, old.Devices(), space.Freeing))
		g.lean = true
	}
	return g
}

// keepers returns the devices that may keep their part of a cell, those with the
// most first, then the fastest. One that is away may, if its piece is complete.
func (v *view) keepers(pl *cell.Placement, coding cell.Coding) (devices []cell.Device) {
	pieces, shape := slices.Clone(pl.Pieces), pl.Shape()
	pieces = slices.DeleteFunc(pieces, func(piece cell.Piece) bool {
		return !v.usable.Has(piece.Device) &&
			(!v.staying.Has(piece.Device) || !coding.SameRows(pl.Coding) || piece.Rows != shape.Rows(piece.Shard, pl.Data))
	})
	slices.SortStableFunc(pieces, func(a, b cell.Piece) int {
		return cmp.Or(cmp.Compare(b.Rows.Count(), a.Rows.Count()), cmp.Compare(v.devices[a.Device].Class, v.devices[b.Device].Class))
	})
	for _, piece := range pieces {
		devices = append(devices, piece.Device)
	}
	return devices
}
