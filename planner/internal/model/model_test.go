package model

import (
	"math"
	"testing"

	"loris/planner/internal/queue"
)

func TestDistributionsWithFourNines(t *testing.T) {
	s := &System{Nodes: make([]Node, 8), Datasets: []Dataset{{Size: 1}}}
	for i := range s.Nodes {
		s.Nodes[i].Avail = 0.95
	}
	e, all, good := NewEvaluator(s), 0, 0
	for nodes := range uint64(256) {
		p := Placement{Nodes: Set{nodes}}
		for p.N = 1; p.N <= p.Nodes.Count(); p.N++ {
			for p.M = 1; p.M <= p.N; p.M++ {
				e.Place(Design{p})
				if all++; e.Figures.Datasets[0].Nines >= 4 {
					good++
				}
			}
		}
	}
	if good != 464 || all != 2816 {
		t.Errorf("%d of %d have four nines", good, all)
	}
}

func TestTheWorstNodeDecidesProtection(t *testing.T) {
	s := &System{Datasets: []Dataset{{Size: 3e11}}, Nodes: []Node{
		{"a", Hardware{Capacity: 1e11, Cost: 1, Power: 10, AFR: 0.04, Avail: 0.99, Disk: Link{Bandwidth: 200e6}}},
		{"b", Hardware{Capacity: 1e12, Cost: 2, Power: 20, AFR: 0.01, Avail: 0.9, Disk: Link{Bandwidth: 200e6}}},
		{"unused", Hardware{Capacity: 1e12, Cost: 4, Power: 40, AFR: 1, Avail: 0.1, Disk: Link{Bandwidth: 1}}},
		{"c", Hardware{Capacity: 1e12, Cost: 8, Power: 80, AFR: 0.01, Avail: 0.99, Disk: Link{Bandwidth: 50e6}}},
	}}
	e := NewEvaluator(s)
	e.Place(Design{{2, 3, set(0, 1, 3)}})
	f, repairs := e.Figures, Year/(1.5e11/2.5e6)
	near(t, "availability", f.Datasets[0].Avail, 0.9*0.9*0.9+3*0.9*0.9*0.1, 1e-12)
	near(t, "the loss rate", f.Datasets[0].AFR, 6*0.04*0.04/(5*0.04+repairs), 1e-12)
	if f.Cost != 11 || f.Power != 110 || f.CapUsed != 4.5e11 || f.Overfill() != 5e10 {
		t.Errorf("got %+v, with %g too much", f, f.Overfill())
	}
}

func TestExtremesStayFinite(t *testing.T) {
	for _, c := range []Coding{{1, 1, 1}, {1, MaxSet, MaxSet}, {MaxSet, MaxSet, MaxSet}, {100, 200, MaxSet}} {
		for _, chance := range []float64{0, 1e-9, 0.5, 1} {
			var d DatasetFigures
			d.Protect(c, chance, chance, 1e-3)
			if sum := d.Nines + d.AFR + d.MTTF; math.IsNaN(sum) || math.IsInf(sum, 0) || !(d.Avail >= 0 && d.Avail <= 1) {
				t.Errorf("%v at %g gives %+v", c, chance, d)
			}
		}
	}
}

func TestADeepQueueSaturatesItsDisk(t *testing.T) {
	s := &System{
		Nodes: []Node{{"a", Hardware{Capacity: 1, Disk: Link{9e-3, 1e6}}}}, Clients: []Client{{CPU: 1e-3}}, Datasets: []Dataset{{Size: 1}},
		Workloads: []Workload{{IOSize: 1000, Outstanding: 30_000, Random: 1}, {IOSize: 1000, Outstanding: 10_000, Random: 1}},
	}
	e := NewEvaluator(s)
	e.Place(Design{{1, 1, set(0)}})
	e.Perform(queue.Thorough())
	near(t, "the deeper workload's throughput", e.Figures.Workloads[0].IOPS, 75, 1e-3)
	near(t, "the disk's utilisation", e.Figures.Nodes[0].DiskUtil, 1, 1e-3)
	near(t, "the processor's utilisation", e.Figures.Clients[0].CPUUtil, 0.1, 1e-3)
}
