// Package tests drives the loris binary from outside, on real mounts.
package tests
