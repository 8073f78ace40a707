package model

import (
	"math"

	"loris/planner/internal/queue"
)

// Evaluator works out the figures of one design after another, in the same memory.
// It is for one goroutine.
type Evaluator struct {
	Figures Figures

	system  *System
	kinds   [][]int
	nodes   []NodeFigures
	holds   []Set // by node, its datasets
	network queue.Network
	groups  []group
	clients []station
}

// station is the two centres of a machine: its port, and its disk or processor.
type station struct{ net, work queue.Centre }

// group is equal nodes that hold the same datasets, and so bear the same load.
type group struct {
	nodes []int
	station
}

// NewEvaluator returns an evaluator of designs for a system.
func NewEvaluator(s *System) *Evaluator {
	e := &Evaluator{system: s, kinds: s.Kinds(), holds: make([]Set, len(s.Nodes)), clients: make([]station, len(s.Clients))}
	f := &e.Figures
	for _, n := range s.Nodes {
		e.nodes = append(e.nodes, NodeFigures{Name: n.Name, Capacity: n.Capacity, Cost: n.Cost, Power: n.Power})
	}
	for _, c := range s.Clients {
		f.Clients = append(f.Clients, &ClientFigures{Name: c.Name})
	}
	for _, d := range s.Datasets {
		f.Datasets = append(f.Datasets, &DatasetFigures{Name: d.Name, Size: d.Size})
	}
	for _, w := range s.Workloads {
		f.Workloads = append(f.Workloads, &WorkloadFigures{Name: w.Name, Client: s.Clients[w.Client].Name, Dataset: s.Datasets[w.Dataset].Name})
	}
	return e
}

// Place sets all the figures of a design but those of performance.
func (e *Evaluator) Place(design Design) {
	clear(e.holds)
	for i := range e.nodes {
		e.nodes[i].CapUsed = 0
	}
	for d := range design {
		coding := design[d].Coding()
		share := coding.Share(e.system.Datasets[d].Size)
		avail, afr, bandwidth := 1.0, 0.0, math.Inf(1)
		e.Figures.Datasets[d].SpaceCost = 0
		for i := range design[d].Nodes.All() {
			n := &e.system.Nodes[i]
			avail, afr, bandwidth = min(avail, n.Avail), max(afr, n.AFR), min(bandwidth, n.Disk.Bandwidth)
			e.nodes[i].CapUsed += share
			e.Figures.Datasets[d].SpaceCost += share / n.Capacity * n.Cost
			e.holds[i].Flip(d)
		}
		e.Figures.Datasets[d].Protect(coding, avail, afr, share/(RepairShare*bandwidth))
	}
	e.Figures.Nodes = e.Figures.Nodes[:0]
	for i := range e.nodes {
		if e.holds[i] != (Set{}) {
			e.Figures.Nodes = append(e.Figures.Nodes, &e.nodes[i])
		}
	}
	e.Figures.Total()
}

// Perform sets the figures of performance for the design that was last placed, and
// returns the steps that it took.
func (e *Evaluator) Perform(effort queue.Effort) (steps int) {
	e.network.Reset(len(e.system.Workloads))
	for i := range e.clients {
		e.clients[i] = station{e.network.Add(1), e.network.Add(1)}
	}
	e.group()
	for i := range e.system.Workloads {
		e.load(&e.system.Workloads[i], &e.network.Classes[i])
	}
	steps = e.network.Solve(effort)

	for i, f := range e.Figures.Workloads {
		w, class := &e.system.Workloads[i], &e.network.Classes[i]
		d := e.Figures.Datasets[w.Dataset]
		f.IOPS, f.Demand, f.Bandwidth, f.Latency = class.Throughput, class.Throughput, class.Throughput*w.IOSize, class.Latency
		f.Avail, f.Nines, f.AFR = d.Avail, d.Nines, d.AFR
	}
	busy := e.network.Utilisations()
	for i, c := range e.clients {
		e.Figures.Clients[i].CPUUtil, e.Figures.Clients[i].NetUtil = busy[c.work], busy[c.net]
	}
	for _, g := range e.groups {
		for _, i := range g.nodes {
			e.nodes[i].DiskUtil, e.nodes[i].NetUtil = busy[g.work], busy[g.net]
		}
	}
	return steps
}

// group adds centres for the nodes in use. Neighbours that are alike share theirs.
func (e *Evaluator) group() {
	e.groups = e.groups[:0]
	for _, rest := range e.kinds {
		for len(rest) > 0 {
			n := 1
			for n < len(rest) && e.holds[rest[n]] == e.holds[rest[0]] {
				n++
			}
			if e.holds[rest[0]] != (Set{}) {
				e.groups = append(e.groups, group{rest[:n], station{e.network.Add(n), e.network.Add(n)}})
			}
			rest = rest[n:]
		}
	}
}

// load gives a class the demands of a workload. A read takes M fragments and a
// write N, and each node gets an equal share of them.
func (e *Evaluator) load(w *Workload, class *queue.Class) {
	d, client := e.Figures.Datasets[w.Dataset], &e.system.Clients[w.Client]
	fragments, size := w.Read*float64(d.M)+(1-w.Read)*float64(d.N), w.IOSize/float64(d.M)
	class.Population, class.Think = w.Outstanding, w.Think
	class.Visit(e.clients[w.Client].work, client.CPU)
	class.Visit(e.clients[w.Client].net, client.Net.Latency+client.Net.Transfer(fragments*size))
	share := fragments / float64(d.L)
	for i := range e.groups {
		if g := &e.groups[i]; e.holds[g.nodes[0]].Has(w.Dataset) {
			n := &e.system.Nodes[g.nodes[0]]
			class.Visit(g.net, share*(n.Net.Latency+n.Net.Transfer(size)))
			class.Visit(g.work, share*(w.Random*n.Disk.Latency+n.Disk.Transfer(size)))
		}
	}
}
