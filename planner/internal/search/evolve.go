package search

import (
	"context"
	"math/rand/v2"
	"slices"

	"loris/planner/internal/model"
)

const (
	population = 200
	// patience is the generations without a better design that end a run.
	patience = 20
	// A search makes fresh runs until some have ended on its best design, there have
	// been maxRuns, or it has taken maxSteps.
	agreeingRuns = 2
	maxRuns      = 6
	maxSteps     = 7e8
)

// evolution is the state of a genetic search. Only scoring is parallel, so the
// random choices are made in one order.
type evolution struct {
	breeder
	outcome
	crew  crew
	steps float64
}

func (p Problem) evolve(ctx context.Context, seed uint64) (outcome, error) {
	e := &evolution{breeder: breeder{p.System, rand.New(rand.NewPCG(seed, 0))}, crew: p.crew()}
	var best Scored
	for run, agreeing := 0, 0; run < maxRuns && agreeing < agreeingRuns && e.steps < maxSteps; run++ {
		winner, err := e.run(ctx)
		if err != nil {
			return outcome{}, err
		}
		if order := compare(winner, best); run == 0 || order < 0 {
			best, agreeing = winner, 1
		} else if order == 0 {
			agreeing++
		}
	}
	return e.outcome, nil
}

// run breeds a fresh population until it stops improving, and returns its best.
func (e *evolution) run(ctx context.Context) (Scored, error) {
	const founders = 3 * population
	living, err := e.generation(ctx, nil, founders, e.founder)
	for stale := 0; err == nil && stale < patience && e.steps < maxSteps; stale++ {
		best := living[0]
		living, err = e.generation(ctx, living, population, func() model.Design { return e.child(living) })
		if err == nil && compare(living[0], best) < 0 {
			stale = -1
		}
	}
	if err != nil {
		return Scored{}, err
	}
	return living[0], nil
}

// generation scores some new designs, and returns the best of those and the living,
// in order. Equals count once, or copies of one design would crowd out all others.
func (e *evolution) generation(ctx context.Context, living []Scored, births int, breed func() model.Design) ([]Scored, error) {
	young := make([]Scored, births)
	for i := range young {
		young[i].Design = breed()
	}
	err := e.crew.each(ctx, births, func(s *scorer, i int) (err error) {
		young[i], err = s.score(young[i].Design)
		return err
	})
	for _, s := range young {
		e.steps += float64(s.steps)
	}
	e.designs += births
	// The young go first among equals, which lets the search drift across a plateau.
	all := slices.Concat(young, living)
	slices.SortStableFunc(all, compare)
	all = slices.CompactFunc(all, func(a, b Scored) bool { return compare(a, b) == 0 })
	all = all[:min(len(all), population)]
	for _, s := range all[:min(len(all), 4*places)] {
		e.podium.offer(s)
	}
	return all, err
}

// child crosses the winners of two tournaments, taking each dataset's placement whole
// from one of them, and mutates the result. Some children are the best's alone, to
// climb the last of its hill.
func (e *evolution) child(living []Scored) model.Design {
	tournament := func() model.Design { return living[min(e.rng.IntN(len(living)), e.rng.IntN(len(living)))].Design }
	child := slices.Clone(living[0].Design)
	if e.rng.IntN(4) > 0 {
		parents := [2]model.Design{tournament(), tournament()}
		for d := range child {
			child[d] = parents[e.rng.IntN(2)][d]
		}
	}
	for range e.few(2*len(child)) + e.rng.IntN(2) {
		e.mutate(child)
	}
	return child
}
