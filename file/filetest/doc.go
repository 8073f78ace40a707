// Package filetest is the conformance suite of [file.Store]. The cache, the
// logical layer and every physical layout pass it.
//
// [Run] gives each case a new store. It applies operations to the store and to
// a model, and compares all that can be read from the two, also after the store
// is reopened. It keeps at most 32 MiB of data alive, numbers its files from
// [file.FirstNumber] up, and makes no claim on [file.Info.Reserved].
//
// The random cases run fixed seeds, and carry the seed in their name. Set
// FILETEST_SEED to run another.
package filetest
