package advice

import (
	"math"

	"loris/planner/internal/pool"
	"loris/planner/internal/queue"
)

// readShares returns the part of a volume's reads that each device serves. Of a
// mirror's copies, the fastest answers.
func readShares(nodes []pool.Node, level pool.Level, shares []float64) []float64 {
	if level.Data > 1 {
		return shares
	}
	reads, left := make([]float64, len(nodes)), 1.0
	for _, group := range byPreference(nodes, "") {
		together := 0.0
		for _, i := range group {
			together += shares[i]
		}
		served := min(left, together*float64(level.Width()))
		for _, i := range group {
			if shares[i] > 0 {
				reads[i] = served * shares[i] / together
			}
		}
		left -= served
	}
	return reads
}

// perform solves a network in which a volume has the devices to itself. shares are
// the parts of its bytes that each holds. Centres 2i and 2i+1 are device i and its link.
func perform(network *queue.Network, nodes []pool.Node, l *pool.Load, level pool.Level, shares []float64) *queue.Class {
	w := l.Workload
	data, spare := float64(level.Data), float64(level.Spare)
	touched := min(data, math.Ceil(w.IOSize/float64(l.Stripe)))
	piece := w.IOSize / touched
	// Sequential writes fill their rows. One that seeks writes its own pieces and the
	// spares, and for parity it must first read the rest of the row.
	written := (1-w.Random)*w.IOSize*(data+spare)/data + w.Random*(touched+spare)*piece
	fetched := w.Random * (data - touched) * min(1, spare)

	network.Reset(1)
	class := &network.Classes[0]
	class.Population, class.Think = w.Outstanding, w.Think
	for i, read := range readShares(nodes, level, shares) {
		n, reads, writes := &nodes[i], w.Read*read, (1-w.Read)*shares[i]
		readSeeks, readBytes := reads*w.Random*touched+writes*fetched, reads*w.IOSize+writes*fetched*piece
		writeSeeks, writeBytes := writes*w.Random*(touched+spare), writes*written
		class.Visit(network.Add(1), readSeeks*n.Disk.Latency+n.Disk.Transfer(readBytes)+writeSeeks*n.Write.Latency+n.Write.Transfer(writeBytes))
		class.Visit(network.Add(1), (reads*touched+writes*(touched+spare+fetched))*n.Net.Latency+n.Net.Transfer(readBytes+writeBytes))
	}
	network.Solve(queue.Effort{Exact: 100_000, Tolerance: 1e-9})
	return class
}
