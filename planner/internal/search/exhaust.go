package search

import (
	"context"
	"slices"

	"loris/planner/internal/model"
)

// A space is small if scoring all of it takes about a second or two.
const (
	smallSteps    = 1.5e9
	smallLayouts  = 100_000
	smallDatasets = 12
)

// enumeration lists the ways to give datasets their nodes within the budget. A node's
// pattern has a bit for each dataset that it holds, and among equal nodes the
// patterns never rise.
type enumeration struct {
	system  *model.System
	order   []int // of the nodes, with equal ones together
	design  model.Design
	layouts []model.Design
	room    float64 // for more designs
	tries   int
}

// layouts returns every layout, if they and their codings are few enough.
func (p Problem) layouts() (layouts []model.Design, small bool) {
	s := p.System
	if len(s.Datasets) > smallDatasets {
		return nil, false
	}
	states := 1.0
	for _, w := range s.Workloads {
		states *= float64(w.Outstanding + 1)
	}
	const visits = 8 // of a workload, roughly
	steps := float64(p.overhead()) + min(states*visits*float64(len(s.Workloads)), float64(p.hasty().Exact))
	e := enumeration{system: s, order: slices.Concat(s.Kinds()...), design: make(model.Design, len(s.Datasets)), room: smallSteps / steps}
	if !e.extend(0, 0, 0) {
		return nil, false
	}
	return e.layouts, true
}

// extend tries each pattern for the node at a place in the order, and reports
// whether the space still looks small.
func (e *enumeration) extend(at, previous int, cost float64) bool {
	if at == len(e.order) {
		return e.keep()
	}
	node := &e.system.Nodes[e.order[at]]
	highest := 1<<len(e.design) - 1
	if model.Excess(cost+node.Cost, e.system.Budget) > 0 {
		highest = 0
	} else if at > 0 && e.system.Nodes[e.order[at-1]].Hardware == node.Hardware {
		highest = previous
	}
	for pattern := highest; pattern > 0; pattern-- {
		e.flip(e.order[at], pattern)
		if !e.extend(at+1, pattern, cost+node.Cost) {
			return false
		}
		e.flip(e.order[at], pattern)
	}
	return e.extend(at+1, 0, cost)
}

func (e *enumeration) flip(node, pattern int) {
	for d := range e.design {
		if pattern>>(len(e.design)-1-d)&1 != 0 {
			e.design[d].Nodes.Flip(node)
		}
	}
}

func (e *enumeration) keep() bool {
	designs := 1.0
	for d := range e.design {
		l := e.design[d].Nodes.Count()
		designs *= float64(l * (l + 1) / 2)
	}
	if designs > 0 {
		e.layouts = append(e.layouts, slices.Clone(e.design))
	}
	e.room -= designs
	e.tries++
	return e.room >= 0 && e.tries <= smallLayouts
}

// exhaust scores every coding of every layout.
func (p Problem) exhaust(ctx context.Context, layouts []model.Design) (outcome, error) {
	const parts = 64 // whatever the number of cores, so that ties fall the same way
	found := make([]outcome, parts)
	err := p.crew().each(ctx, parts, func(s *scorer, part int) error {
		for i := part; i < len(layouts); i += parts {
			design := slices.Clone(layouts[i])
			for d := range design {
				design[d].M, design[d].N = 1, 1
			}
			for more := true; more && ctx.Err() == nil; more = nextCodings(design) {
				scored, err := s.score(design)
				if err != nil {
					return err
				}
				found[part].podium.offer(scored)
				found[part].designs++
			}
		}
		return nil
	})
	all := outcome{exhaustive: true}
	for _, part := range found {
		all.designs += part.designs
		for _, scored := range part.podium {
			all.podium.offer(scored)
		}
	}
	return all, err
}

// nextCodings counts through M and N for each dataset, and reports whether it has
// yet to come round.
func nextCodings(design model.Design) bool {
	for d := range design {
		switch p := &design[d]; {
		case p.M < p.N:
			p.M++
			return true
		case p.N < p.Nodes.Count():
			p.M, p.N = 1, p.N+1
			return true
		default:
			p.M, p.N = 1, 1
		}
	}
	return false
}
