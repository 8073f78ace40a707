package search

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"loris/planner/internal/model"
	"loris/planner/internal/queue"
	"loris/planner/internal/utility"
)

// Problem is a system, and what its designs are worth.
type Problem struct {
	System  *model.System
	Utility *utility.Function
}

// Scored is a design and its worth.
type Scored struct {
	Design model.Design
	// Excess is how far the design is from feasible, or zero. Unless it is zero, a
	// search leaves Utility unset.
	Excess  float64
	Utility float64

	cost, used float64
	steps      int // that scoring took
}

// compare puts the better design first. Of two that are worth the same, that is the
// cheaper, and then the one that stores less.
func compare(a, b Scored) int {
	// Sums in another order differ in their last bits, which must not decide.
	rounded := func(x float64) float64 { return math.Float64frombits((math.Float64bits(x) + 1<<7) &^ (1<<8 - 1)) }
	return cmp.Or(cmp.Compare(a.Excess, b.Excess), cmp.Compare(rounded(b.Utility), rounded(a.Utility)),
		cmp.Compare(rounded(a.cost), rounded(b.cost)), cmp.Compare(rounded(a.used), rounded(b.used)))
}

// hasty is the effort for the many designs of a search.
func (p Problem) hasty() queue.Effort {
	return queue.Effort{Exact: 120_000 / max(1, len(p.System.Workloads)), Tolerance: 1e-4}
}

// overhead estimates what scoring costs besides the queueing model, in that model's steps.
func (p Problem) overhead() int {
	s := p.System
	return 200 + (len(s.Datasets)+len(s.Workloads))*(4*len(s.Nodes)+5*p.Utility.Size())
}

// scorer scores designs for one goroutine.
type scorer struct {
	Problem
	*model.Evaluator
	machine utility.Machine
}

func (p Problem) scorer() *scorer {
	return &scorer{Problem: p, Evaluator: model.NewEvaluator(p.System)}
}

// place scores a design but for its utility.
func (s *scorer) place(design model.Design) Scored {
	s.Place(design)
	f := &s.Figures
	scored := Scored{Design: design, cost: f.Cost, used: f.CapUsed, Excess: f.Overfill() / f.CapUsed, steps: s.overhead()}
	if over := model.Excess(f.Cost, s.System.Budget); over > 0 {
		scored.Excess += over / f.Cost
	}
	return scored
}

// value completes the score of the design that was last placed.
func (s *scorer) value(scored *Scored, effort queue.Effort) (err error) {
	scored.steps += s.Perform(effort)
	if scored.Utility, err = s.machine.Run(s.Utility, &s.Figures); err != nil {
		return fmt.Errorf("%w\nThat is for a design with %s as %v", err, s.System.Datasets[0].Name, scored.Design[0].Coding())
	}
	return nil
}

func (s *scorer) score(design model.Design) (scored Scored, err error) {
	if scored = s.place(design); scored.Excess == 0 {
		err = s.value(&scored, s.hasty())
	}
	return scored, err
}

// Rated is a design with all its figures.
type Rated struct {
	Scored
	Figures *model.Figures
}

// Rate works out a design's figures thoroughly, whether or not it is feasible.
func (p Problem) Rate(design model.Design) (Rated, error) {
	s := p.scorer()
	scored := s.place(design)
	err := s.value(&scored, queue.Thorough())
	figures := s.Figures // a copy, which lets go of the evaluator's memory
	return Rated{scored, &figures}, err
}

// crew is a scorer for each core.
type crew []*scorer

func (p Problem) crew() (c crew) {
	for range runtime.GOMAXPROCS(0) {
		c = append(c, p.scorer())
	}
	return c
}

// each shares out some jobs. Of their errors it returns the earliest job's.
func (c crew) each(ctx context.Context, jobs int, do func(s *scorer, job int) error) error {
	var next atomic.Int64
	errs := make([]error, jobs)
	group, running := errgroup.WithContext(ctx)
	for _, s := range c {
		group.Go(func() error {
			for running.Err() == nil {
				job := int(next.Add(1)) - 1
				if job >= jobs {
					break
				}
				if errs[job] = do(s, job); errs[job] != nil {
					return errs[job]
				}
			}
			return nil
		})
	}
	if group.Wait() != nil {
		return cmp.Or(errs...)
	}
	return ctx.Err()
}

// places is the number of designs on a podium.
const places = 6

// podium is the best designs so far, in order. Of those with the same codings and
// cost it keeps one, since the others are no real alternative.
type podium []Scored

// offer adds a copy of a design, if it earns a place. Of equals, the first stays ahead.
func (p *podium) offer(s Scored) {
	if len(*p) == places && compare(s, (*p)[places-1]) >= 0 {
		return
	}
	own := codings(s.Design)
	if i := slices.IndexFunc(*p, func(o Scored) bool { return o.cost == s.cost && slices.Equal(codings(o.Design), own) }); i >= 0 {
		if compare(s, (*p)[i]) >= 0 {
			return
		}
		*p = slices.Delete(*p, i, i+1)
	}
	s.Design = slices.Clone(s.Design)
	*p = append(*p, s)
	slices.SortStableFunc(*p, compare)
	*p = (*p)[:min(len(*p), places)]
}

// codings returns a design's codings, in an order that ignores whose they are.
func codings(design model.Design) []model.Coding {
	list := make([]model.Coding, len(design))
	for i := range design {
		list[i] = design[i].Coding()
	}
	slices.SortFunc(list, func(a, b model.Coding) int { return cmp.Or(a.M-b.M, a.N-b.N, a.L-b.L) })
	return list
}
