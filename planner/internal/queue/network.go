package queue

import "slices"

// Centre names a place where requests queue.
type Centre int

// Class is a fixed number of requests, each sent again a while after its answer.
type Class struct {
	Population int
	Think      float64 // seconds
	// Throughput, in requests a second, and Latency are set by [Network.Solve].
	Throughput, Latency float64

	visits []visit
}

type visit struct {
	centre Centre
	demand float64 // seconds at each of the centre's copies
}

// Visit has each request keep each copy of a centre busy for some seconds. A class
// visits a centre at most once, and at least one centre.
func (c *Class) Visit(centre Centre, demand float64) {
	if demand > 0 {
		c.visits = append(c.visits, visit{centre, demand})
	}
}

// Effort says how much work an answer is worth.
type Effort struct {
	Exact     int     // the most steps for which a part is solved exactly
	Tolerance float64 // the relative change at which an approximation ends
}

// Thorough is the effort for figures that are shown.
func Thorough() Effort { return Effort{Exact: 10_000_000, Tolerance: 1e-9} }

// Network is some centres, and the classes that visit them.
type Network struct {
	Classes []Class

	copies  []float64 // by centre
	leader  []int     // by class: one that shares a centre with it, or itself
	visitor []int     // by centre: 1 + a class that visits it
	slot    []int     // by centre: 1 + its index among its part's
	part    []*Class
	queues  []float64
	totals  []float64
}

// Reset empties the network, and gives it some blank classes.
func (n *Network) Reset(classes int) {
	n.copies = n.copies[:0]
	n.Classes = slices.Grow(n.Classes[:0], classes)[:classes]
	for i := range n.Classes {
		n.Classes[i] = Class{visits: n.Classes[i].visits[:0]}
	}
}

// Add adds a centre that stands for some identical ones with identical loads.
func (n *Network) Add(copies int) Centre {
	n.copies = append(n.copies, float64(copies))
	return Centre(len(n.copies) - 1)
}

// Solve finds each class's throughput and latency, and returns the steps taken.
func (n *Network) Solve(effort Effort) (steps int) {
	n.join()
	n.slot = zeroed(n.slot, len(n.copies))
	for first := range n.Classes {
		if n.leader[first] != first {
			continue
		}
		n.part = n.part[:0]
		states, visits := 1.0, 0
		for i := first; i < len(n.Classes); i++ {
			if c := &n.Classes[i]; n.root(i) == first {
				n.part = append(n.part, c)
				states *= float64(c.Population + 1)
				visits += len(c.visits)
			}
		}
		if states*float64(visits) <= float64(effort.Exact) {
			n.exact(int(states))
			steps += int(states) * visits
		} else {
			steps += n.approximate(visits, effort.Tolerance) * visits
		}
	}
	return steps
}

// Utilisations returns the share of the time that each centre is busy. It is valid
// until the network is next used.
func (n *Network) Utilisations() []float64 {
	n.totals = zeroed(n.totals, len(n.copies))
	for i := range n.Classes {
		for _, v := range n.Classes[i].visits {
			n.totals[v.centre] += n.Classes[i].Throughput * v.demand
		}
	}
	return n.totals
}

// join makes the first class of each part the root of the others.
func (n *Network) join() {
	n.leader, n.visitor = zeroed(n.leader, len(n.Classes)), zeroed(n.visitor, len(n.copies))
	for i := range n.Classes {
		n.leader[i] = i
		for _, v := range n.Classes[i].visits {
			if other := n.visitor[v.centre]; other > 0 {
				a, b := n.root(i), n.root(other-1)
				n.leader[max(a, b)] = min(a, b)
			}
			n.visitor[v.centre] = i + 1
		}
	}
}

func (n *Network) root(class int) int {
	for n.leader[class] != class {
		n.leader[class] = n.leader[n.leader[class]]
		class = n.leader[class]
	}
	return class
}

func zeroed[T any](s []T, length int) []T {
	s = slices.Grow(s[:0], length)[:length]
	clear(s)
	return s
}
