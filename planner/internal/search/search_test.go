package search

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"runtime"
	"strconv"
	"testing"

	"loris/planner/internal/model"
	"loris/planner/internal/planfile"
	"loris/planner/internal/utility"
)

const shop = `sum(workloads, 0.0001 * .iops * .avail * 31557600) - sum(datasets, 100e6 * .afr + 10000 * 8766 * (1 - .avail))
	- 0.12 * 8.766 * power - cost / 3`

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func sample(t *testing.T, name string) Problem {
	t.Helper()
	file := must(os.Open("../../testdata/" + name))
	defer func() { _ = file.Close() }()
	system, worth, err := planfile.Read(file)
	if err != nil {
		t.Fatal(err)
	}
	return Problem{system, worth}
}

// random returns a problem of unequal nodes and workloads, in which capacity matters.
func random(seed uint64, datasets, nodes, kinds int, expression string) Problem {
	rng := rand.New(rand.NewPCG(seed, 1))
	between := func(low, high float64) float64 { return low * math.Pow(high/low, rng.Float64()) }
	s, port := &model.System{Budget: math.Inf(1)}, model.Link{Latency: 125e-6, Bandwidth: 119 << 20}
	var hardware []model.Hardware
	for range kinds {
		hardware = append(hardware, model.Hardware{
			Capacity: between(300e9, 1e12), Cost: math.Round(between(2000, 8000)), Power: 50, AFR: between(0.005, 0.04), Avail: 1 - between(0.005, 0.05),
			Disk: model.Link{Latency: between(0.5e-3, 6e-3), Bandwidth: between(50e6, 300e6)}, Net: port,
		})
	}
	for i := range nodes {
		s.Nodes = append(s.Nodes, model.Node{Name: fmt.Sprint("n", i), Hardware: hardware[i%kinds]})
	}
	for i := range datasets {
		s.Clients = append(s.Clients, model.Client{CPU: 2e-4, Net: port})
		s.Datasets = append(s.Datasets, model.Dataset{Size: between(50e9, 300e9)})
		s.Workloads = append(s.Workloads, model.Workload{
			Client: i, Dataset: i, IOSize: between(4096, 65536), Outstanding: 1 + rng.IntN(6), Think: 1e-3, Random: rng.Float64(), Read: rng.Float64(),
		})
	}
	return Problem{s, must(utility.Compile(expression, 1))}
}

func optimum(t *testing.T, p Problem) Scored {
	t.Helper()
	layouts, small := p.layouts()
	if !small {
		t.Fatal("the space is too large to search in full")
	}
	return must(p.exhaust(t.Context(), layouts)).podium[0]
}

func TestTheGeneticSearchFindsTheOptimum(t *testing.T) {
	p := sample(t, "eight-nodes.toml")
	best, hits := optimum(t, p), 0
	for seed := range uint64(100) {
		if compare(must(p.evolve(t.Context(), seed)).podium[0], best) == 0 {
			hits++
		}
	}
	if t.Logf("%d of 100 seeds find the optimum", hits); hits < 95 {
		t.Fail()
	}
}

func TestTheGeneticSearchFindsTheOptimaOfUnequalSystems(t *testing.T) {
	soak, _ := strconv.Atoi(os.Getenv("LORIS_SOAK"))
	trials, hits := 3*max(1, soak), 0
	for seed := range uint64(trials) {
		p := [...]Problem{random(seed, 2, 6, 3, shop), random(seed, 3, 4, 2, shop), random(seed, 2, 10, 2, shop)}[seed%3]
		if seed%3 == 2 {
			p.System.Budget = 2.5 * (p.System.Nodes[0].Cost + p.System.Nodes[1].Cost)
		}
		if found, best := must(p.evolve(t.Context(), seed)).podium[0], optimum(t, p); compare(found, best) == 0 {
			hits++
		} else {
			t.Logf("seed %d finds %.0f, not %.0f", seed, found.Utility, best.Utility)
		}
	}
	if t.Logf("%d of %d searches find the optimum", hits, trials); 100*hits < 95*trials {
		t.Fail()
	}
}

func TestSymmetryLosesNoDesign(t *testing.T) {
	for seed := range uint64(3) {
		p := random(seed, 2, 4, 2, shop)
		p.System.Budget = 2 * (p.System.Nodes[0].Cost + p.System.Nodes[1].Cost) * (0.6 + 0.2*float64(seed))
		var layouts []model.Design
		for nodes := range uint64(15 * 15) {
			layouts = append(layouts, model.Design{{Nodes: model.Set{1 + nodes%15}}, {Nodes: model.Set{1 + nodes/15}}})
		}
		all := must(p.exhaust(t.Context(), layouts))
		if best := optimum(t, p); all.designs != 56*56 || compare(all.podium[0], best) != 0 {
			t.Errorf("seed %d: the best of %d designs is %+v, not %+v", seed, all.designs, all.podium[0], best)
		}
	}
}

func TestRareDesignsAreFound(t *testing.T) {
	p := random(1, 30, 8, 1, "mean(map(datasets, min(.nines, 4)))")
	p.System.Workloads = nil
	for i := range p.System.Nodes {
		p.System.Nodes[i].Avail, p.System.Nodes[i].Capacity = 0.95, 1e15
	}
	if best := must(p.Solve(t.Context(), 1)).Best[0]; best.Utility != 4 {
		t.Errorf("the utility is %g", best.Utility)
	}
}

func TestFeasibleBeatsInfeasible(t *testing.T) {
	// Every feasible design is worth less than nothing, and each copy more would help.
	p := random(1, 3, 12, 3, "cap_used - 1e20")
	p.System.Budget = 20_000
	result := must(p.Solve(t.Context(), 1))
	for _, r := range result.Best {
		if breaches := p.Breaches(r.Figures); len(breaches) > 0 {
			t.Errorf("a design is offered though %q", breaches)
		}
	}
}

func TestASeedGivesOneAnswerOnAnyNumberOfCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, p := range []Problem{random(2, 2, 14, 3, shop), random(2, 2, 5, 2, shop)} {
		runtime.GOMAXPROCS(1)
		one := must(p.search(t.Context(), 7))
		runtime.GOMAXPROCS(5)
		if many := must(p.search(t.Context(), 7)); !reflect.DeepEqual(one, many) {
			t.Errorf("one core gives %+v, and five %+v", one, many)
		}
	}
}

func TestASearchCanBeInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, p := range []Problem{random(1, 2, 5, 1, shop), random(1, 30, 30, 1, shop)} {
		if _, err := p.Solve(ctx, 1); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	}
}

func BenchmarkThirtyDatasetsOnThirtyNodes(b *testing.B) {
	for _, kinds := range []int{1, 3, 30} {
		b.Run(fmt.Sprint(kinds, "-kinds"), func(b *testing.B) {
			p := random(1, 30, 30, kinds, shop)
			var result Result
			for seed := uint64(1); b.Loop(); seed++ {
				result = must(p.Solve(b.Context(), seed))
			}
			b.ReportMetric(float64(result.Designs), "designs")
			b.ReportMetric(result.Best[0].Utility, "utility")
		})
	}
}
