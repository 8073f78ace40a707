package model

import "math"

const (
	// RepairShare is the part of a disk's bandwidth that a repair gets.
	RepairShare = 0.05

	// These keep the figures of nodes that never fail finite.
	maxNines = 99
	maxMTTF  = 1e99
)

// Downtime returns the chance that more than N-M of the L nodes are down, when
// each is up with the chance avail.
func (c Coding) Downtime(avail float64) (chance float64) {

	if avail == 1 {
		return 0
	}
	// The binomial tail, by Horner's rule from all nodes down to one too many.
	ways, up, down := 1.0, 1.0, 1-avail
	for f := c.L; f > c.N-c.M; f-- {
		chance = chance*down + ways*up
		ways, up = ways*float64(f)/float64(c.L-f+1), up*avail
	}
	return min(1, chance*math.Pow(down, float64(c.N-c.M+1)))
}

// LossRate returns the losses of data in a year, when each node fails at the rate
// afr, and a repair of all that has failed takes some seconds.
//
// The Markov chain starts afresh whenever it is back at no failures, so the rate is
// the chance that one excursion ends in loss, over an excursion's mean length. Unlike
// solving the chain's equations, that subtracts nothing, and so loses no digits.
func (c Coding) LossRate(afr, repair float64) float64 {
	if afr == 0 {
		return 0
	}
	reach, length := 1.0, 1/(float64(c.L)*afr)
	for f := 1; f <= c.N-c.M; f++ {
		fails := float64(c.L-f) * afr
		stay := 1 / (fails + Year/repair)
		length += reach * stay
		reach *= fails * stay
	}
	return reach / length
}

// Protect sets a dataset's coding, and the figures that follow from that and from
// the worst of its nodes.
func (d *DatasetFigures) Protect(c Coding, avail, afr, repair float64) {
	down := c.Downtime(avail)
	d.M, d.N, d.L, d.Blowup = c.M, c.N, c.L, c.Blowup()
	d.Avail, d.Nines = 1-down, min(maxNines, math.Abs(math.Log10(down)))
	d.AFR = c.LossRate(afr, repair)
	d.MTTF = min(maxMTTF, Year/3600/d.AFR)
}
