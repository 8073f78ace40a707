package server

import (
	"slices"

	"loris/logical"
)

// lossesSurvived returns how many more devices can be lost before a range cannot be read. It is
// negative if that may be so already. A range that waits for a rebuild is taken to survive none.
func lossesSurvived(r logical.Range, devices []logical.Device) int {
	losses := int(r.RAID.Spare)
	for name := range r.Held {
		if !slices.ContainsFunc(devices, func(d logical.Device) bool { return d.Name == name && d.State == logical.Online }) {
			losses--
		}
	}
	if !r.Whole {
		return min(losses, 0)
	}
	return losses
}
