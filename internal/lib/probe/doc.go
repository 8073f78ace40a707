// Package probe finds the class and the speeds of a device under its layout.
//
// [Measure] works through the module, so the same disk scores differently under
// each layout. Each of its phases ends at a limit of work or of time, which
// keeps it to about two seconds on an HDD. [Nominal] stands in for it when the
// user states a class. [Sample] only reads, so it also suits a device in use.
//
// The package keeps no state. Measure needs the module to itself.
package probe
