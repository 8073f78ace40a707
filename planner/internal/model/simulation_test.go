package model

import (
	"math"
	"math/rand/v2"
	"testing"

	"loris/planner/internal/queue"
)

// These tests act out what the models summarise, and share no formula with them.

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s is %.6g, and the simulation gives %.6g", what, got, want)
	}
}

func erasureCodes() []Coding { return []Coding{{2, 2, 3}, {2, 3, 3}, {2, 3, 5}, {3, 5, 6}, {4, 6, 9}} }

func TestDowntimeAgreesWithASimulation(t *testing.T) {
	const trials, avail = 400_000, 0.8
	rng := rand.New(rand.NewPCG(1, 0))
	for _, c := range erasureCodes() {
		outages := 0.0
		for range trials {
			down := 0
			for range c.L {
				if rng.Float64() > avail {
					down++
				}
			}
			// Some block has fragments on all the nodes that are down, or on N of them.
			if c.N-min(down, c.N) < c.M {
				outages++
			}
		}
		near(t, "the downtime of "+c.String(), c.Downtime(avail), outages/trials, 0.02)
	}
}

// lifetime returns the years until more nodes have failed at once than a coding bears.
func lifetime(rng *rand.Rand, c Coding, afr, repairYears float64) (now float64) {
	for failed := 0; failed <= c.N-c.M; {
		failure := math.Inf(1)
		for range c.L - failed {
			failure = min(failure, rng.ExpFloat64()/afr)
		}
		if repair := rng.ExpFloat64() * repairYears; failed > 0 && repair < failure {
			now, failed = now+repair, 0
		} else {
			now, failed = now+failure, failed+1
		}
	}
	return now
}

func TestLossRateAgreesWithASimulation(t *testing.T) {
	const trials, afr, repairYears = 20_000, 0.5, 0.15
	rng := rand.New(rand.NewPCG(2, 0))
	for _, c := range erasureCodes() {
		years := 0.0
		for range trials {
			years += lifetime(rng, c, afr, repairYears)
		}
		near(t, "the loss rate of "+c.String(), c.LossRate(afr, repairYears*Year), trials/years, 0.025)
	}
}

// stop is a part of a request's way. Those that are at one place share it equally;
// place 0 is thinking, which takes no turns.
type stop struct {
	place   int
	seconds float64
}

// journey returns the stops of a random request.
func journey(rng *rand.Rand, s *System, design Design, w Workload) []stop {
	p, client := design[w.Dataset], s.Clients[w.Client]
	var nodes []int
	for i := range p.Nodes.All() {
		nodes = append(nodes, i)
	}
	rng.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	if nodes = nodes[:p.N]; rng.Float64() < w.Read {
		nodes = nodes[:p.M]
	}
	fragment, seeks := w.IOSize/float64(p.M), rng.Float64() < w.Random
	stops := []stop{{0, w.Think}, {1 + 2*w.Client, client.CPU}, {2 + 2*w.Client, client.Net.Latency}}
	for _, i := range nodes {
		n, place := s.Nodes[i], 1+2*(len(s.Clients)+i)
		disk := fragment / n.Disk.Bandwidth
		if seeks {
			disk += n.Disk.Latency
		}
		stops[2].seconds += fragment / client.Net.Bandwidth
		stops = append(stops, stop{place, n.Net.Latency + fragment/n.Net.Bandwidth}, stop{place + 1, disk})
	}
	return stops
}

// throughputs runs the workloads for some events, and returns their requests a second.
func throughputs(s *System, design Design, events int) []float64 {
	type request struct {
		workload int
		stops    []stop
	}
	rng := rand.New(rand.NewPCG(3, 0))
	var requests []request
	for i, w := range s.Workloads {
		for range w.Outstanding {
			requests = append(requests, request{i, journey(rng, s, design, w)})
		}
	}
	done, now := make([]float64, len(s.Workloads)), 0.0
	crowds := make([]float64, 1+2*(len(s.Clients)+len(s.Nodes)))
	for range events {
		clear(crowds)
		for _, r := range requests {
			crowds[r.stops[0].place]++
		}
		crowds[0] = 1
		first, wait := &requests[0], math.Inf(1)
		for i, r := range requests {
			if left := r.stops[0].seconds * crowds[r.stops[0].place]; left < wait {
				first, wait = &requests[i], left
			}
		}
		for _, r := range requests {
			r.stops[0].seconds -= wait / crowds[r.stops[0].place]
		}
		now += wait
		if first.stops = first.stops[1:]; len(first.stops) == 0 {
			done[first.workload]++
			first.stops = journey(rng, s, design, s.Workloads[first.workload])
		}
	}
	for i := range done {
		done[i] /= now
	}
	return done
}

func set(members ...int) (s Set) {
	for _, i := range members {
		s.Flip(i)
	}
	return s
}

func TestThroughputAgreesWithASimulation(t *testing.T) {
	port := Link{125e-6, 119 << 20}
	fast, slow := Hardware{Capacity: 1e12, Disk: Link{1e-3, 200e6}, Net: port}, Hardware{Capacity: 1e12, Disk: Link{5e-3, 70e6}, Net: port}
	s := &System{
		Nodes:    []Node{{"a", fast}, {"b", fast}, {"c", slow}, {"d", slow}, {"e", fast}, {"f", slow}},
		Clients:  []Client{{"x", 2e-4, port}, {"y", 5e-4, port}},
		Datasets: []Dataset{{"p", 1e9}, {"q", 1e9}},
		Workloads: []Workload{
			{Client: 0, Dataset: 0, IOSize: 8 << 10, Outstanding: 5, Think: 1e-3, Random: 0.5, Read: 0.5},
			{Client: 1, Dataset: 1, IOSize: 256 << 10, Outstanding: 3, Think: 4e-3, Random: 0.1, Read: 0.8},
			{Client: 0, Dataset: 1, IOSize: 32 << 10, Outstanding: 2, Think: 1e-3, Random: 1, Read: 0},
		},
	}
	for name, design := range map[string]Design{
		"apart":       {{2, 3, set(0, 1, 2)}, {2, 2, set(3, 4, 5)}},
		"overlapping": {{2, 3, set(0, 1, 2, 3)}, {3, 4, set(1, 2, 3, 4, 5)}},
		"together":    {{4, 6, set(0, 1, 2, 3, 4, 5)}, {2, 4, set(0, 1, 2, 3, 4, 5)}},
	} {
		want := throughputs(s, design, 1_000_000)
		for tolerance, effort := range map[float64]queue.Effort{0.02: queue.Thorough(), 0.07: {Tolerance: 1e-4}} {
			e := NewEvaluator(s)
			e.Place(design)
			e.Perform(effort)
			for i, w := range e.Figures.Workloads {
				near(t, "a throughput, "+name, w.IOPS, want[i], tolerance)
			}
		}
	}
}
