package search

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"loris/planner/internal/model"
)

// breeder makes and changes designs at random. All that it makes are well formed.
type breeder struct {
	system *model.System
	rng    *rand.Rand
}

// few returns a number from 1 to most, each half as likely as the last.
func (b breeder) few(most int) int {
	n := 1
	for n < most && b.rng.IntN(2) == 0 {
		n++
	}
	return n
}

// coding returns a coding for at most some nodes. It leans to the narrow.
func (b breeder) coding(nodes int) model.Coding {
	l := 1 + b.rng.IntN(1+b.rng.IntN(nodes))
	if b.rng.IntN(4) == 0 {
		l = nodes
	}
	m := b.few(l)
	if b.rng.IntN(4) == 0 {
		m = 1 + b.rng.IntN(l)
	}
	return model.Coding{M: m, N: min(l, m+b.rng.IntN(4)), L: l}
}

// founder returns a design such as a person might try: like codings, spread evenly
// over the nodes that are best by some measure. Among many nodes, a design that is
// random throughout is too far from any good one.
func (b breeder) founder() model.Design {
	nodes := b.shortlist()
	codings := slices.Repeat([]model.Coding{b.coding(len(nodes))}, len(b.system.Datasets))
	if b.rng.IntN(3) == 0 {
		for d := range codings {
			codings[d] = b.coding(len(nodes))
		}
	}
	return spread(b.system, codings, nodes)
}

// shortlist returns some nodes, within the budget if it can.
func (b breeder) shortlist() []int {
	measures := []func(*model.Node) float64{
		func(*model.Node) float64 { return 0 },
		func(n *model.Node) float64 { return n.Cost },
		func(n *model.Node) float64 { return n.Cost / n.Capacity },
		func(n *model.Node) float64 { return -n.Capacity },
		func(n *model.Node) float64 { return n.Disk.Latency },
		func(n *model.Node) float64 { return -n.Disk.Bandwidth },
		func(n *model.Node) float64 { return -n.Avail },
		func(n *model.Node) float64 { return n.AFR },
	}
	all, measure := b.system.Nodes, measures[b.rng.IntN(len(measures))]
	order := b.rng.Perm(len(all))
	if b.rng.IntN(4) > 0 {
		slices.Sort(order)
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(measure(&all[i]), measure(&all[j])) })
	if b.rng.IntN(2) == 0 {
		order = order[:1+b.rng.IntN(len(order))]
	}
	var list []int
	cost := 0.0
	for _, i := range order {
		if len(list) == 0 || model.Excess(cost+all[i].Cost, b.system.Budget) == 0 {
			list, cost = append(list, i), cost+all[i].Cost
		}
	}
	return list
}

// member returns one of a placement's nodes.
func (b breeder) member(p *model.Placement) (node int) {
	skip := b.rng.IntN(p.Nodes.Count())
	for node = range p.Nodes.All() {
		if skip--; skip < 0 {
			break
		}
	}
	return node
}

// mutate makes one change. Besides the steps of a single dataset there are those that
// several take together, since the way between two good designs often leads downhill.
func (b breeder) mutate(design model.Design) {
	p, other := &design[b.rng.IntN(len(design))], &design[b.rng.IntN(len(design))]
	own, node, step := b.member(p), b.rng.IntN(len(b.system.Nodes)), 2*b.rng.IntN(2)-1
	switch b.rng.IntN(12) {
	case 0:
		p.N += step
	case 1:
		p.M += step
	case 2:
		p.M, p.N = p.M+step, p.N+step
	case 3:
		put(p, node, true)
	case 4:
		put(p, own, false)
	case 5: // move to another node
		put(p, node, true)
		put(p, own, own == node)
	case 6: // hand a node over
		put(p, own, false)
		put(other, own, true)
	case 7: // widen or narrow the coding with the nodes
		if step < 0 {
			node = own
		}
		put(p, node, step > 0)
		p.M, p.N = p.M+step*b.rng.IntN(2), p.N+step
	case 8: // imitate
		if p.M, p.N = other.M, other.N; step > 0 {
			p.Nodes = other.Nodes
		}
	case 9:
		*p, *other = *other, *p
	case 10: // two nodes trade places
		for d := range design {
			if nodes := &design[d].Nodes; nodes.Has(own) != nodes.Has(node) {
				nodes.Flip(own)
				nodes.Flip(node)
			}
		}
	case 11: // all that share a node leave it, or take on another
		for d := range design {
			if q := &design[d]; q.Nodes.Has(own) && step < 0 {
				put(q, own, false)
			} else if q.Nodes.Has(own) {
				put(q, node, true)
			}
		}
	}
	for d := range design {
		q := &design[d]
		q.N = min(max(q.N, 1), q.Nodes.Count())
		q.M = min(max(q.M, 1), q.N)
	}
}

// put adds a node to a placement, or takes it out unless it is the last.
func put(p *model.Placement, node int, in bool) {
	if p.Nodes.Has(node) != in && (in || p.Nodes.Count() > 1) {
		p.Nodes.Flip(node)
	}
}
