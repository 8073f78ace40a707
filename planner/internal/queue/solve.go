package queue

import "math"

// maxRounds ends an approximation that creeps.
const maxRounds = 2000

// exact finds the queues of every population up to the part's, each from those of
// the populations with one request fewer. A state is a population in mixed radix.
func (n *Network) exact(states int) {
	width := 0
	for _, c := range n.part {
		for _, v := range c.visits {
			if n.slot[v.centre] == 0 {
				width++
				n.slot[v.centre] = width
			}
		}
	}
	n.queues = zeroed(n.queues, states*width)
	population := make([]int, len(n.part))
	for state := 1; state < states; state++ {
		for i, c := range n.part {
			if population[i]++; population[i] <= c.Population {
				break
			}
			population[i] = 0
		}
		stride := 1
		for i, c := range n.part {
			if population[i] > 0 {
				n.arrive(c, population[i], n.queues[(state-stride)*width:], n.queues[state*width:])
			}
			stride *= c.Population + 1
		}
	}
}

// arrive adds to queues those of a class whose requests find others waiting.
func (n *Network) arrive(c *Class, population int, waiting, queues []float64) {
	latency := 0.0
	for _, v := range c.visits {
		latency += n.copies[v.centre] * v.demand * (1 + waiting[n.slot[v.centre]-1])
	}
	throughput := float64(population) / (c.Think + latency)
	for _, v := range c.visits {
		at := n.slot[v.centre] - 1
		queues[at] += throughput * v.demand * (1 + waiting[at])
	}
	c.Latency, c.Throughput = latency, throughput
}

// approximate supposes that one request fewer shortens its class's queues in
// proportion, and iterates to a fixed point. It returns the number of rounds.
func (n *Network) approximate(visits int, tolerance float64) (rounds int) {
	n.queues, n.totals = zeroed(n.queues, visits), zeroed(n.totals, len(n.copies))
	for change := math.Inf(1); change > tolerance && rounds < maxRounds; rounds++ {
		change = 0
		own := n.queues
		for _, c := range n.part {
			before := c.Throughput
			n.refine(c, own[:len(c.visits)])
			if moved := math.Abs(1 - before/c.Throughput); moved > change {
				change = moved
			}
			own = own[len(c.visits):]
		}
	}
	return rounds
}

// refine improves a class's own queues, and the centres' totals with them.
func (n *Network) refine(c *Class, own []float64) {
	totals, copies := n.totals, n.copies
	latency, one := 0.0, 1/float64(c.Population)
	for i, v := range c.visits {
		stay := v.demand * (1 + totals[v.centre] - own[i]*one)
		totals[v.centre] -= own[i]
		own[i] = stay
		latency += copies[v.centre] * stay
	}
	throughput := float64(c.Population) / (c.Think + latency)
	for i, v := range c.visits {
		own[i] *= throughput
		totals[v.centre] += own[i]
	}
	c.Latency, c.Throughput = latency, throughput
}
