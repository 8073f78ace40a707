// Package settings defines what an administrator can set for a whole pool, and holds
// the values in force. Reading them takes no lock and no I/O.
//
// A new setting is a field of [Values], its default, and a row in keys.
package settings
