// Package typing is the type assignment role: it tells a file's type from its
// sessions.
//
// Each session casts a vote, and a file's last few votes are its type table, so
// one odd session does not change its type. The package keeps no state.
package typing
