package placer

import (
	"slices"

	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
)

// Gather gives pieces to a new placement, which has none. It takes the preferred devices
// first, then those of an existing placement, whose shards stay on the same devices, and
// then others like those. It returns nil if too few have room.
func Gather(v *devset.View, form chunk.Placement, like *chunk.Placement, preferred []chunk.Device, supply *Supply) *chunk.Placement {
	form.Side = !like.Side // so that no device counts as having its rows already
	t := arrangeNear(v, like, form, preferred, supply)
	if t.Short || t.Frees || t.Next == nil {
		return nil
	}
	t.Next.Side = false
	for _, shadow := range Shadows(v, slices.Clone(t.Next.Pieces), nil, *supply) {
		t.Next.Add(shadow)
	}
	return t.Next
}
