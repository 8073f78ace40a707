// Package usage measures how files are used, and what that use costs on a
// device. It keeps no state.
package usage
