// Package space decides whether data fits on a pool's devices.
//
// Data takes space in rows. A row of width w is one block on each of w distinct
// devices, so a mirror's block is a row of width 2. Whether rows fit depends on
// how the free space is spread, not only on its sum.
//
// Nothing here does I/O. A [Ledger] has one lock, and the rest are plain values.
package space
