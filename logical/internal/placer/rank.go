package placer

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/space"
	"loris/physical"
)

// Supply is the free space of each device.
type Supply = space.Supply

// headroomShare is the part of a device that new data leaves free while it has
// anywhere else to go. The index grows into it.
const headroomShare = 32

// tierGrades is how many tiers are told apart within a class.
const tierGrades = 32

// Preference orders devices. Of those that it leaves equal, the faster tier comes first.
type Preference struct {
	Favoured [2]chunk.Devices // the first set matters more
	Class    physical.Class   // to be near; zero for the fastest
	Recent   chunk.Devices    // to stay with, while they are not much fuller
}

// Rank returns the usable ones of some devices, best first. Those without headroom
// come last, the emptiest first.
func Rank(v *devset.View, among chunk.Devices, supply *Supply, p Preference) []chunk.Device {
	var grade, score [chunk.MaxDevices]file.Block
	order := make([]chunk.Device, 0, among.Count())
	for n := range (among & v.Usable).All() {
		order, score[n], grade[n] = append(order, n), supply[n], 1<<10
		if !hasHeadroom(v, n, supply) {
			continue
		}
		class, _ := v.Device(n).Acting()
		distance := max(class, p.Class) - min(class, p.Class)
		grade[n] = file.Block(distance)*tierGrades + min(file.Block(v.Device(n).Tier), tierGrades-1)
		for i, set := range p.Favoured {
			if !set.Has(n) {
				grade[n] += 1 << (8 - i)
			}
		}
		if p.Recent.Has(n) {
			score[n] += score[n] / 7
		}
	}
	slices.SortStableFunc(order, func(a, b chunk.Device) int {
		return cmp.Or(cmp.Compare(grade[a], grade[b]), cmp.Compare(score[b], score[a]))
	})
	return order
}

// Roomy returns those of some devices that have headroom, best first.
func Roomy(v *devset.View, among chunk.Devices, supply *Supply) []chunk.Device {
	return slices.DeleteFunc(Rank(v, among, supply, Preference{}), func(n chunk.Device) bool { return !hasHeadroom(v, n, supply) })
}

func hasHeadroom(v *devset.View, n chunk.Device, supply *Supply) bool {
	return supply[n] >= Headroom(v, n)
}

// Headroom returns what a device must have free to be among the first choices for new data.
func Headroom(v *devset.View, n chunk.Device) file.Block {
	return v.Device(n).Usage.Size/headroomShare + chunk.Blocks
}

// LessHeadroom returns a supply without each device's headroom, or at most so many blocks.
func LessHeadroom(v *devset.View, supply Supply, most file.Block) Supply {
	for n := range v.Usable.All() {
		supply[n] -= min(v.Device(n).Usage.Size/headroomShare, most)
	}
	return supply
}

// withSlack returns a supply with part of some devices' reserves.
func withSlack(v *devset.View, supply *Supply, among chunk.Devices, slack space.Slack) *Supply {
	more := *supply
	for n := range (among & v.Usable).All() {
		u := v.Device(n).Usage
		more[n] += max(0, u.Room-(u.Size-u.Used-u.Waiting)) * file.Block(slack) / file.Block(space.Any)
	}
	return &more
}

// near returns the usable devices, with those first that are like the ones which a
// chunk lies on.
func near(v *devset.View, pl *chunk.Placement, supply *Supply) []chunk.Device {
	var slowest physical.Class
	for n := range (pl.Devices() & v.All).All() {
		class, _ := v.Device(n).Acting()
		slowest = max(slowest, class)
	}
	return Rank(v, v.Usable, supply, Preference{Class: slowest})
}

// largestFirst returns the pieces of a placement, which may be nil.
func largestFirst(pl *chunk.Placement) []chunk.Piece {
	if pl == nil {
		return nil
	}
	pieces := slices.Clone(pl.Pieces)
	slices.SortStableFunc(pieces, func(a, b chunk.Piece) int { return cmp.Compare(b.Rows.Count(), a.Rows.Count()) })
	return pieces
}

// keepers returns the devices that may keep their part of a chunk, those with the
// most first, then the fastest. One that is away may, if its piece is complete and does
// not take the place of a copy that can be read.
func keepers(v *devset.View, pl *chunk.Placement, coding chunk.Coding) (devices []chunk.Device) {
	pieces, shape := slices.Clone(pl.Pieces), pl.Shape()
	pieces = slices.DeleteFunc(pieces, func(piece chunk.Piece) bool {
		return !v.Usable.Has(piece.Device) &&
			(!v.Staying.Has(piece.Device) || !coding.SameRows(pl.Coding) || piece.Rows != shape.Rows(piece.Shard, pl.Data))
	})
	slices.SortStableFunc(pieces, func(a, b chunk.Piece) int {
		return cmp.Or(cmp.Compare(b.Rows.Count(), a.Rows.Count()), cmp.Compare(v.Device(a.Device).Tier, v.Device(b.Device).Tier))
	})
	present := v.Online | v.Readable
	var copies [file.MaxWidth]int // of each shard, that can be read or are kept
	for _, piece := range pl.Pieces {
		if present.Has(piece.Device) {
			copies[piece.Shard]++
		}
	}
	for _, piece := range pieces {
		if !present.Has(piece.Device) {
			if copies[piece.Shard] >= coding.Copies() {
				continue
			}
			copies[piece.Shard]++
		}
		devices = append(devices, piece.Device)
	}
	return devices
}

func emptiestFirst(devices []chunk.Device, supply *Supply) []chunk.Device {
	return slices.SortedStableFunc(slices.Values(devices), func(a, b chunk.Device) int { return cmp.Compare(supply[b], supply[a]) })
}
