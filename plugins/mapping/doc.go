// Package mapping is the type mapping role: it says what a type of file needs
// of a device. It is the only role that knows both kinds of type, and it keeps
// no state.
package mapping
