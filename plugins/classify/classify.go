package classify

import (
	"cmp"
	"maps"
	"slices"

	"loris/logical"
	"loris/physical"
)

// List gives each device its position: the number of devices that are ahead of
// it. Devices that are as good as each other share one.
type List map[logical.DeviceName]int

// Lists are the four performance lists. Each has every device.
type Lists struct {
	SequentialRead, SequentialWrite, RandomRead, RandomWrite List
}

// Classifier turns devices into performance lists.
type Classifier interface {
	Classify(devices []logical.Device) Lists
}

// BySpeed returns the classifier that goes by the devices' speeds, as stated or
// as last measured. Speeds within 5% of each other count as equal.
func BySpeed() Classifier { return bySpeed{} }

// tolerance is about how much two probes of one device differ.
const tolerance = 0.05

type bySpeed struct{}

func (bySpeed) Classify(devices []logical.Device) Lists {
	return Lists{
		SequentialRead:  list(devices, func(s physical.Speeds) float64 { return s.SequentialRead }),
		SequentialWrite: list(devices, func(s physical.Speeds) float64 { return s.SequentialWrite }),
		RandomRead:      list(devices, func(s physical.Speeds) float64 { return s.RandomRead }),
		RandomWrite:     list(devices, func(s physical.Speeds) float64 { return s.RandomWrite }),
	}
}

// list compares each device with the fastest of its group and not with its
// neighbour, or a chain of small steps would make very different devices equal.
func list(devices []logical.Device, metric func(physical.Speeds) float64) List {
	speeds := map[logical.DeviceName]float64{}
	for _, d := range devices {
		speeds[d.Name] = metric(d.Speeds)
	}
	names := slices.SortedFunc(maps.Keys(speeds), func(a, b logical.DeviceName) int { return cmp.Compare(speeds[b], speeds[a]) })
	positions, leader := List{}, 0
	for i, name := range names {
		if speeds[name] < speeds[names[leader]]*(1-tolerance) {
			leader = i
		}
		positions[name] = leader
	}
	return positions
}
