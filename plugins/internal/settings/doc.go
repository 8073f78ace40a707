// Package settings reads and writes the text of the tiering settings. It keeps
// no state.
package settings
