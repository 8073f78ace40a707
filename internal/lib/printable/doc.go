// Package printable keeps names as text, whatever bytes they hold. All that Loris
// shows passes through it: the terminal, JSON, logs, metrics and the report.
// It also gives sizes and shares one form.
//
// What it returns is UTF-8 without a character that a terminal acts on or that
// reorders text. Escaping twice changes nothing. Quotes and markup are left to the
// encoder of each format.
//
// It keeps no state.
package printable
