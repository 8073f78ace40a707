package object

import "context"

// Backlog describes the objects that a member no longer needs, but has failed to delete.
// They take space in the store, and do no other harm. The member keeps trying.
type Backlog struct {
	// Objects and Bytes are lower bounds: the lengths of heads, and of what earlier
	// mounts have left, are not known.
	Objects int
	Bytes   int64
	// Cause is why the last try failed.
	Cause error
}

// Deleter is implemented by the members of this package. Its methods may be called even
// after Close, and only DeleteNow waits for the store.
type Deleter interface {
	// DeleteNow tries the backlog at once, and waits for that or for the end of ctx. It writes.
	DeleteNow(ctx context.Context)
	// Backlog returns what has piled up. A member learns of what earlier mounts have left only
	// when it is written to or scrubbed. Until then, an empty backlog is not known to be right.
	Backlog() (b Backlog, known bool)
	// KeepsVersions reports whether the store is a [Versioner] that has been seen to keep them.
	KeepsVersions() bool
}

func (m *member) DeleteNow(ctx context.Context) {
	m.collector.wait(ctx) // a round that is under way may have begun too early to succeed
	m.collector.discard(nil)
	m.collector.hurry()
	m.collector.wait(ctx)
}

func (m *member) Backlog() (b Backlog, known bool) {
	swept := m.swept.Load()
	b, tried := m.collector.backlog()
	if b.Objects > 0 {
		return b, true
	}
	return Backlog{}, swept && tried && b.Cause == nil
}

func (m *member) KeepsVersions() bool {
	v, ok := m.store.(Versioner)
	return ok && v.KeepsVersions()
}
