// Package mounts finds Loris mounts in the kernel's table, and detaches them.
//
// Only [Mount.Dead] needs an answer from a mount's daemon when it is given a
// mount point, so the rest works on dead and hung mounts too.
//
// It keeps no state: each call reads the table anew.
package mounts
