package advice

import (
	"fmt"
	"math"
	"slices"

	"loris/planner/internal/model"
	"loris/planner/internal/pool"
	"loris/planner/internal/queue"
	"loris/planner/internal/utility"
)

// DefaultUtility is in dollars a year. docs/planning.md explains its terms.
const DefaultUtility = `- sum(datasets, .size / 1e9 * 50 * .afr + (.n == .m ? 1e6 : 0))
- sum(workloads, 8766 * .demand / .iops)
- (sum(datasets, .space_cost) + cost) / 3 - 0.12 * 8.766 * power`

// replacementTime is how long a failed device goes before its repair begins.
const replacementTime = 2 * 24 * 3600

// Choice is a level for each volume, and a number of each candidate.
type Choice struct {
	Levels []pool.Level
	Bought []int
}

// Rated is a choice and what it delivers.
type Rated struct {
	Choice
	Nodes   []pool.Node // the pool's, and then those bought
	Short   float64     // bytes that do not fit; unless it is zero, what follows is unset
	Utility float64
	Figures *model.Figures

	packed arrangement
}

// Usable returns the data that a volume can come to hold beside the others.
func (r *Rated) Usable(volume int) float64 {
	free := slices.Clone(r.packed.free)
	for i, own := range r.packed.held[volume] {
		free[i] += own
	}
	return usable(free, r.Levels[volume])
}

// better reports whether r is worth more than another, beyond rounding.
func (r *Rated) better(other *Rated) bool {
	if r.Short > 0 || other.Short > 0 {
		return r.Short < other.Short
	}
	return r.Utility-1e-13*math.Abs(r.Utility) > other.Utility
}

// rater rates the choices of a case.
type rater struct {
	*pool.Case
	worth   *utility.Function
	machine utility.Machine
	network queue.Network
	steps   int // volumes times devices, over all ratings
}

// nodes returns the devices after a purchase, and its price.
func (r *rater) nodes(bought []int) (nodes []pool.Node, cost float64) {
	nodes = slices.Clone(r.Nodes)
	for k, c := range r.Candidates {
		for i := range bought[k] {
			n := c.Node
			if c.Count > 1 {
				n.Name = fmt.Sprintf("%s-%d", c.Name, i+1)
			}
			nodes, cost = append(nodes, n), cost+c.Cost
		}
	}
	return nodes, cost
}

func (r *rater) rate(choice Choice) (*Rated, error) {
	nodes, cost := r.nodes(choice.Bought)
	r.steps += (len(r.Loads) + 1) * (len(nodes) + 4)
	// Always taking from the emptiest devices fits whatever can be fitted.
	all := [][]int{indexes(len(nodes))}
	packed := arrange(nodes, r.Loads, choice.Levels, func(*pool.Load) [][]int { return all })
	rated := &Rated{Choice: choice, Nodes: nodes, Short: packed.short, packed: packed}
	if rated.Short > 0 {
		return rated, nil
	}
	tiered := arrange(nodes, r.Loads, choice.Levels, func(l *pool.Load) [][]int { return byPreference(nodes, l.Tier) })
	if tiered.short > 0 {
		tiered = packed
	}
	f := &model.Figures{}
	for _, n := range nodes {
		f.Nodes = append(f.Nodes, &model.NodeFigures{Name: n.Name, Capacity: n.Capacity, Cost: n.Cost, Power: n.Power})
	}
	for v := range r.Loads {
		r.addVolume(f, nodes, &r.Loads[v], choice.Levels[v], tiered.held[v])
	}
	f.Total()
	f.Cost = cost // the pool's own devices are paid for
	var err error
	rated.Figures = f
	rated.Utility, err = r.machine.Run(r.worth, f)
	return rated, err
}

func (r *rater) addVolume(f *model.Figures, nodes []pool.Node, l *pool.Load, level pool.Level, held []float64) {
	coding := model.Coding{M: level.Data, N: level.Width(), L: len(nodes)}
	avail, afr, repair := 1.0, 0.0, 0.0
	d, shares := &model.DatasetFigures{Name: l.Name, Size: l.Size}, make([]float64, len(nodes))
	for i, n := range nodes {
		avail, afr, repair = min(avail, n.Avail), max(afr, n.AFR), max(repair, n.Write.Transfer(held[i])/model.RepairShare)
		shares[i] = held[i] / (l.Size * coding.Blowup())
		f.Nodes[i].CapUsed += held[i]
		d.SpaceCost += held[i] / n.Capacity * n.Cost
	}
	d.SpaceCost /= reach(nodes, level)
	d.Protect(coding, avail, afr, replacementTime+repair)
	f.Datasets = append(f.Datasets, d)

	class := perform(&r.network, nodes, l, level, shares)
	f.Workloads = append(f.Workloads, &model.WorkloadFigures{
		Name: l.Workload.Name, Dataset: l.Name, Demand: l.Demand,
		IOPS: class.Throughput, Bandwidth: class.Throughput * l.Workload.IOSize, Latency: class.Latency,
		Avail: d.Avail, Nines: d.Nines, AFR: d.AFR,
	})
	busy, pace := r.network.Utilisations(), l.Demand/class.Throughput
	for i, n := range f.Nodes {
		n.DiskUtil, n.NetUtil = n.DiskUtil+pace*busy[2*i], n.NetUtil+pace*busy[2*i+1]
	}
}
