package planner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"loris/planner/internal/advice"
	"loris/planner/internal/planfile"
	"loris/planner/internal/pool"
	"loris/planner/internal/utility"
)

// What the planner is told of a pool.
type (
	// Pool has a Name, Devices and Volumes.
	Pool = pool.Pool
	// Device has a Name, a Class, a Size, the bytes Used, and Speeds.
	Device = pool.Device
	// Speeds are SequentialRead and SequentialWrite in bytes, and RandomRead and
	// RandomWrite in requests of 4 KiB.
	Speeds = pool.Speeds
	// Volume has a Name; the Level, Tier and Stripe of its policy; the bytes Stored,
	// without redundancy; and its Use.
	Volume = pool.Volume
	// Level is a RAID level, as Data and Spare devices.
	Level = pool.Level
	// Use is the Read and Write traffic of some Seconds.
	Use = pool.Use
	// Traffic counts Requests, their Bytes, and the Seeks among them.
	Traffic = pool.Traffic
)

// Advice is a design for a pool. Its datasets are the volumes, and its cost is that
// of the devices to buy.
type Advice struct {
	Design
	Expression string         `json:"expression"` // of the utility
	Devices    []Assumed      `json:"devices"`
	Volumes    []VolumeAdvice `json:"volumes"`
	// Commands apply the advice. In those that add a device, PATH stands for its path.
	Commands []string `json:"commands"`
}

// Assumed is what a device was taken to be.
type Assumed struct {
	Name  string  `json:"name"`
	Class string  `json:"class"`
	Buy   bool    `json:"buy"`
	Size  float64 `json:"size"`
	Cost  float64 `json:"cost"`
	Power float64 `json:"power"`
	AFR   float64 `json:"afr"`
	Avail float64 `json:"avail"`
}

// VolumeAdvice is the level for a volume, and the workload that it was chosen for.
type VolumeAdvice struct {
	Name string `json:"name"`
	Option
	Present   string   `json:"present"` // its level now
	RunnersUp []Option `json:"runners_up"`

	Size     float64 `json:"size"`
	Observed bool    `json:"observed"` // the pool has a history of its use
	IOSize   float64 `json:"io_size"`
	Random   float64 `json:"random"`
	Read     float64 `json:"read"`
	Demand   float64 `json:"demand"` // requests a second, over busy and idle times
}

// Option is what a volume gets from a RAID level.
type Option struct {
	RAID      string  `json:"raid"`
	AFR       float64 `json:"afr"`
	Usable    float64 `json:"usable"` // the data that it can come to hold beside the others
	IOPS      float64 `json:"iops"`
	Bandwidth float64 `json:"bandwidth"`
	Utility   float64 `json:"utility"` // of the whole pool
}

// Advise recommends a RAID level for each of a pool's volumes. file, unless it is
// nil, overrides the defaults and offers devices to buy.
func Advise(ctx context.Context, p Pool, file io.Reader) (Advice, error) {
	unstated := func(v Volume) bool { return v.Level.Data < 1 || v.Stripe < 1 }
	if len(p.Devices) == 0 || len(p.Volumes) == 0 || slices.ContainsFunc(p.Volumes, unstated) {
		return Advice{}, errors.New("the pool has no device, no volume, or a volume without a policy")
	}
	c := p.Assume()
	var worth *utility.Function
	var err error
	if file != nil {
		worth, err = planfile.Amend(file, &c)
	}
	if worth == nil && err == nil {
		worth, err = utility.Compile(advice.DefaultUtility, 1)
	}
	if err != nil {
		return Advice{}, err
	}
	best, err := advice.Choose(ctx, &c, worth)
	if err != nil {
		return Advice{}, err
	}
	a := Advice{Expression: worth.Source}
	var names []string
	for i, n := range best.Nodes {
		buy := i >= len(p.Devices)
		names, a.Devices = append(names, n.Name), append(a.Devices, Assumed{n.Name, n.Class.Name, buy, n.Capacity, n.Cost, n.Power, n.AFR, n.Avail})
		if buy {
			a.Commands = append(a.Commands, fmt.Sprintf("loris device add %s PATH", p.Name))
		}
	}
	a.Design = newDesign(best.Utility, best.Figures, func(int) []string { return names })
	for v, l := range c.Loads {
		a.Volumes = append(a.Volumes, adviseVolume(best, v, l))
		a.Commands = append(a.Commands, fmt.Sprintf("loris volume set %s/%s raid=%v", p.Name, l.Name, best.Levels[v]))
	}
	return a, nil
}

func adviseVolume(best advice.Advice, v int, l pool.Load) VolumeAdvice {
	option := func(r *advice.Rated) Option {
		w := r.Figures.Workloads[v]
		return Option{r.Levels[v].String(), w.AFR, math.Round(r.Usable(v)), w.IOPS, w.Bandwidth, r.Utility}
	}
	a := VolumeAdvice{
		Name: l.Name, Option: option(best.Rated), Present: l.Level.String(), RunnersUp: []Option{},
		Size: l.Size, Observed: l.Use.Requests() > 0, IOSize: l.Workload.IOSize, Random: l.Workload.Random, Read: l.Workload.Read, Demand: l.Demand,
	}
	for _, r := range best.Options[v] {
		a.RunnersUp = append(a.RunnersUp, option(r))
	}
	return a
}
