package search

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/dustin/go-humanize"

	"loris/planner/internal/model"
	"loris/planner/internal/utility"
)

// Result is what a search found.
type Result struct {
	Best       []Rated // feasible, and in order
	Exhaustive bool
	Designs    int // that were scored
}

// Solve returns the best few designs, or the limit that rules them all out.
func (p Problem) Solve(ctx context.Context, seed uint64) (Result, error) {
	if model.Excess(p.totals()) > 0 {
		return Result{}, p.lackOfCapacity("even with no redundancy")
	}
	found, err := p.search(ctx, seed)
	if err != nil {
		return Result{}, err
	}
	result := Result{Exhaustive: found.exhaustive, Designs: found.designs}
	for _, s := range found.podium {
		if s.Excess > 0 || math.IsInf(s.Utility, -1) {
			break
		}
		rated, err := p.Rate(s.Design)
		if err != nil {
			return Result{}, err
		}
		result.Best = append(result.Best, rated)
	}
	slices.SortStableFunc(result.Best, func(a, b Rated) int { return compare(a.Scored, b.Scored) })
	switch {
	case len(result.Best) > 0:
		return result, nil
	case found.feasible():
		return Result{}, p.Utility.ErrWorthless()
	}
	return Result{}, p.bindingLimit(ctx, seed)
}

// outcome is the best designs of a search, feasible or not.
type outcome struct {
	podium     podium
	designs    int
	exhaustive bool
}

func (o outcome) feasible() bool { return len(o.podium) > 0 && o.podium[0].Excess == 0 }

func (p Problem) search(ctx context.Context, seed uint64) (outcome, error) {
	if layouts, small := p.layouts(); small {
		return p.exhaust(ctx, layouts)
	}
	return p.evolve(ctx, seed)
}

// bindingLimit says why no design is feasible, by looking for the cheapest one that
// has room for the data.
func (p Problem) bindingLimit(ctx context.Context, seed uint64) error {
	free := *p.System
	free.Budget, free.Workloads = math.Inf(1), nil
	thrift, err := utility.Compile("-cost", 1)
	if err != nil {
		return err
	}
	found, err := Problem{&free, thrift}.evolve(ctx, seed)
	if err != nil {
		return err
	}
	if !found.feasible() || math.IsInf(p.System.Budget, 1) {
		return p.lackOfCapacity("but a dataset takes an equal share of each of its nodes")
	}
	return fmt.Errorf("no design is feasible, and the budget is the limit: it is %s, and the cheapest nodes found to hold the data cost %s; raise it, or add cheaper nodes",
		humanize.CommafWithDigits(p.System.Budget, 2), humanize.CommafWithDigits(found.podium[0].cost, 2))
}

// totals returns the bytes of the datasets, and those of the nodes.
func (p Problem) totals() (data, room float64) {
	for _, d := range p.System.Datasets {
		data += d.Size
	}
	for _, n := range p.System.Nodes {
		room += n.Capacity
	}
	return data, room
}

func (p Problem) lackOfCapacity(why string) error {
	data, room := p.totals()
	return fmt.Errorf("no design is feasible, and capacity is the limit: the nodes hold %s and the datasets need %s, %s; add nodes, or larger ones",
		bytes(room), bytes(data), why)
}

func bytes(n float64) string { return humanize.IBytes(uint64(min(n, 1<<63))) }

// Breaches describes the limits that a design passes.
func (p Problem) Breaches(f *model.Figures) (breaches []string) {
	if model.Excess(f.Cost, p.System.Budget) > 0 {
		breaches = append(breaches, fmt.Sprintf("it costs %s, and the budget is %s",
			humanize.CommafWithDigits(f.Cost, 2), humanize.CommafWithDigits(p.System.Budget, 2)))
	}
	if i := slices.IndexFunc(f.Nodes, func(n *model.NodeFigures) bool { return model.Excess(n.CapUsed, n.Capacity) > 0 }); i >= 0 {
		n := f.Nodes[i]
		breaches = append(breaches, fmt.Sprintf("it lacks %s of capacity: %s would hold %s, and has room for %s",
			bytes(f.Overfill()), n.Name, bytes(n.CapUsed), bytes(n.Capacity)))
	}
	return breaches
}
