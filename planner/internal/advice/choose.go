package advice

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/dustin/go-humanize"

	"loris/planner/internal/model"
	"loris/planner/internal/pool"
	"loris/planner/internal/utility"
)

// maxSteps ends the refinement of a pool with very many volumes or candidates, after
// a few seconds.
const maxSteps = 3_000_000

// Advice is the best choice found.
type Advice struct {
	*Rated
	// Options has for each volume the choices that differ from the best in its level
	// alone, the best first. They include its present level, if that fits.
	Options [][]*Rated
}

// Choose finds the levels and the purchase that are worth most. It changes one thing
// at a time for as long as that gains.
func Choose(ctx context.Context, c *pool.Case, worth *utility.Function) (Advice, error) {
	r := &rater{Case: c, worth: worth}
	best, err := r.levels(ctx, make([]int, len(c.Candidates)))
	for improved := true; improved && err == nil; {
		improved = false
		for _, bought := range r.purchases(best.Bought) {
			if r.steps > maxSteps && best.Short == 0 {
				break
			}
			other, err := r.levels(ctx, bought)
			if err != nil {
				return Advice{}, err
			}
			if other.better(best.Rated) {
				best, improved = other, true
			}
		}
	}
	switch {
	case err != nil:
		return Advice{}, err
	case best.Short > 0:
		return Advice{}, r.bindingLimit(best.Rated)
	case math.IsInf(best.Utility, -1):
		return Advice{}, worth.ErrWorthless()
	}
	return best, nil
}

// purchases lists those within the budget that have another number of one candidate,
// in addition to the rest of a purchase or in its place.
func (r *rater) purchases(from []int) (list [][]int) {
	for _, base := range [][]int{from, make([]int, len(from))} {
		for k, c := range r.Candidates {
			for n := range c.Count + 1 {
				bought := slices.Clone(base)
				bought[k] = n
				known := slices.Equal(bought, from) || slices.ContainsFunc(list, func(other []int) bool { return slices.Equal(other, bought) })
				if _, cost := r.nodes(bought); !known && model.Excess(cost, r.Budget) == 0 {
					list = append(list, bought)
				}
			}
		}
	}
	return list
}

// levels finds the best levels after a purchase. It starts from the best of the
// present levels and each level for all, so that a change must gain something.
func (r *rater) levels(ctx context.Context, bought []int) (Advice, error) {
	nodes, _ := r.nodes(bought)
	levels := pool.Levels(len(nodes))
	starts := [][]pool.Level{nil}
	for _, l := range r.Loads {
		starts[0] = append(starts[0], l.Level)
	}
	for _, level := range levels {
		starts = append(starts, slices.Repeat([]pool.Level{level}, len(r.Loads)))
	}
	best := Advice{Options: make([][]*Rated, len(r.Loads))}
	for _, start := range starts {
		rated, err := r.rate(Choice{start, bought})
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return best, err
		}
		if best.Rated == nil || rated.better(best.Rated) {
			best.Rated = rated
		}
	}
	// It ends when every volume has been tried since the last change.
	for v, settled := 0, 0; settled < len(r.Loads) && r.steps <= maxSteps; v, settled = (v+1)%len(r.Loads), settled+1 {
		options, err := r.vary(best.Rated, v, levels)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return best, err
		}
		if options[0] != best.Rated {
			best.Rated, settled = options[0], 0
			clear(best.Options)
		}
		best.Options[v] = options[1:]
	}
	return best, nil
}

// vary rates a choice with each level for one volume. It returns the best few, the
// best first, and the one with the volume's present level.
func (r *rater) vary(from *Rated, volume int, levels []pool.Level) ([]*Rated, error) {
	const few = 3
	present, options := r.Loads[volume].Level, []*Rated{from}
	if !slices.Contains(levels, present) {
		levels = append(slices.Clip(levels), present)
	}
	for _, level := range levels {
		if level == from.Levels[volume] {
			continue
		}
		choice := Choice{slices.Clone(from.Levels), from.Bought}
		choice.Levels[volume] = level
		rated, err := r.rate(choice)
		if err != nil {
			return nil, err
		}
		at := slices.IndexFunc(options, rated.better)
		if at < 0 {
			at = len(options)
		}
		options = slices.Insert(options, at, rated)
	}
	kept := options[:1]
	for _, o := range options[1:] {
		if o.Short == 0 && !math.IsInf(o.Utility, -1) && (len(kept) < few || o.Levels[volume] == present) {
			kept = append(kept, o)
		}
	}
	return slices.Clone(kept), nil
}

func (r *rater) bindingLimit(nearest *Rated) error {
	short := humanize.IBytes(uint64(min(nearest.Short, 1<<63)))
	offered := 0.0
	for k, c := range r.Candidates {
		offered += float64(c.Count-nearest.Bought[k]) * c.Capacity
	}
	if offered >= nearest.Short {
		return fmt.Errorf("no design is feasible, and the budget is the limit: what %s buys leaves the pool %s short, even with no redundancy; raise it",
			humanize.CommafWithDigits(r.Budget, 2), short)
	}
	return fmt.Errorf("no design is feasible, and capacity is the limit: the pool is %s short, even with no redundancy; offer devices with [[node]] in a file", short)
}
