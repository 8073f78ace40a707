// Package planfile reads the TOML files that describe a system to plan, or that amend
// what is known of a pool. Every complaint about a key or a value has its line.
package planfile
