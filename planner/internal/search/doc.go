// Package search finds the designs that are worth most.
//
// A small space is searched in full, counting designs that differ only by swapping
// equal nodes as one. A larger one gets a genetic search. Both use all cores, and are
// bounded by steps and not by time, so a seed gives the same answer on any machine.
// A design that fits its nodes and the budget beats any that does not.
package search
