package object

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"loris/file"
)

// Store is a set of named objects, such as a prefix in a bucket. What a call has
// done when it returns is durable, and every later call sees it. A call that
// fails, with [file.ErrIO], may still take effect at any later time. Methods may
// be called concurrently.
type Store interface {
	// Put stores an object, wholly or not at all.
	Put(name string, data []byte) error
	// Get reads from an offset until into is full or the object ends. It fails
	// with [file.ErrNotFound] if there is no such object.
	Get(name string, offset int64, into []byte) (n int, err error)
	// List returns, in order, the first of the names with a prefix that come
	// after a name, and whether there are more.
	List(prefix, after string) (names []string, more bool, err error)
	// Delete removes up to [MaxDelete] objects, which need not exist.
	Delete(names []string) error
	// Timeout returns the longest that a call other than Delete takes, or zero if there is no limit.
	Timeout() time.Duration
	// Close ends the calls under way, and fails later ones.
	Close() error
}

// PartialDeleteError is an error of [Store.Delete] that tells which objects may be left. The
// others are gone. After any other error, all may be left.
type PartialDeleteError interface {
	error
	Kept() (names []string)
}

// Versioner is a [Store] that can tell whether it keeps what is deleted, as old versions.
type Versioner interface {
	// KeepsVersions reports whether any reply so far has shown that. It makes no request.
	KeepsVersions() bool
}

// MaxDelete is the most objects that one call deletes.
const MaxDelete = 1000

// eachPage visits all names with a prefix.
func eachPage(store Store, prefix string, visit func(names []string) error) error {
	for after, more := "", true; more; {
		var names []string
		var err error
		names, more, err = listPage(store, prefix, after)
		if err != nil || len(names) == 0 {
			return err
		}
		after = names[len(names)-1]
		if err := visit(names); err != nil {
			return err
		}
	}
	return nil
}

// listPage refuses a listing that would never end.
func listPage(store Store, prefix, after string) (names []string, more bool, err error) {
	names, more, err = store.List(prefix, after)
	if err == nil && len(names) > 0 && names[len(names)-1] <= after {
		return nil, false, fmt.Errorf("the store lists objects out of order: %w", file.ErrIO)
	}
	return names, more && len(names) > 0, err
}

func deleteAll(store Store, names []string) error {
	for batch := range slices.Chunk(names, MaxDelete) {
		if err := store.Delete(batch); err != nil {
			return err
		}
	}
	return nil
}

// getKnown is Get for an object that should exist.
func getKnown(store Store, name string, offset int64, into []byte) (int, error) {
	n, err := store.Get(name, offset, into)
	if errors.Is(err, file.ErrNotFound) {
		return 0, fmt.Errorf("object %s is missing, so the device is %w", name, file.ErrCorrupt)
	}
	return n, err
}

// getWhole reads a known object of at most some length.
func getWhole(store Store, name string, length int64) ([]byte, error) {
	data := make([]byte, length)
	n, err := getKnown(store, name, 0, data)
	return data[:n], err
}
