// Package advice chooses a RAID level for each volume of a pool, and what to buy.
//
// It keeps package model's availability, reliability and queueing, and replaces the
// equal shares of chosen nodes with what a pool does: any device may come to hold any
// volume's data, fast devices fill first, large ones take more, and a small request
// touches only the stripes that it covers.
package advice
