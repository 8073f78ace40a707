// Package meter counts requests and their latency, for two or three atomic adds
// each. It has no lock, and allocates nothing.
package meter
