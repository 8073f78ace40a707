// Package api holds what a caller and an open pool say to each other: a request
// type for each command, and the answers, which are also what --json prints.
//
// It does no I/O and keeps no state. Package client sends the requests, and
// package server carries them out.
//
// # Compatibility
//
// A daemon keeps running when the program is upgraded, so the two ends of its
// socket may be of different releases. A request is known there by its type's name,
// and its fields and those of its answer by their Go names. Add fields freely, but
// rename none. A renamed request keeps its old name through [control.Renamed].
package api
