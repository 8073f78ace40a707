// Package metrics serves a pool's figures to Prometheus.
//
// A scrape reads counters and totals that the layers keep anyway. It does no device
// I/O, visits no file, and takes no lock that is held during I/O. No metric has a
// file's name.
package metrics
