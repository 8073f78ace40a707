package speed

import (
	"cmp"
	"slices"
	"time"

	"loris/physical"
)

// Tier is a device's place among those of its pool. The fastest have 0.
type Tier int

const (
	// tierStep is how many times as long as the best of a tier a device takes, if it is in the next.
	tierStep = 2.5
	// tierMargin is the least difference that counts. Smaller ones are the host's noise.
	tierMargin = 250 * time.Microsecond
)

// typical is the request by which devices are compared. Its time has both the latency and
// the rate in it, and only the rate sets an NVMe drive apart from a SATA SSD.
func typical() Request { return Request{Bytes: longRequest, Seeks: true} }

// Rated is what a device's tier depends on.
type Rated struct {
	Class physical.Class
	Model Model
}

// Tiers returns the tier of each device. A slower class is always a slower tier.
func Tiers(devices []Rated) []Tier {
	took := func(i int) time.Duration { return devices[i].Model.Time(typical()) }
	order := make([]int, len(devices))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(devices[a].Class, devices[b].Class), cmp.Compare(took(a), took(b)))
	})
	tiers, best := make([]Tier, len(devices)), 0
	for at, i := range order {
		first := order[best]
		tiers[i] = tiers[first]
		if devices[i].Class != devices[first].Class || float64(took(i)) > tierStep*float64(took(first)) && took(i) > took(first)+tierMargin {
			tiers[i]++
			best = at
		}
	}
	return tiers
}
