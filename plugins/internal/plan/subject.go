package plan

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"strings"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

// importanceStep is the weight of each importance over the one below it.
const importanceStep = 4

// profile is a file as planning sees it.
type profile struct {
	logical.File
	id     file.ID
	record history.Record
	kind   file.Type       // what it is ranked as, even if its type is unknown
	sure   bool            // more than filling and glances stand for the type
	idle   time.Duration   // since it was last seen, up to that at which it has faded
	held   bool            // where it was moved by hand
	entire bool            // it is rated as a whole
	places map[*device]int // in its type's ranking
	order  []*device       // all of them, the best first
}

// subject is what is rated and moved as one: a unit in use, a stretch without
// any, or a file that is rated as a whole.
type subject struct {
	*profile
	span  file.Span
	unit  value.Unit // its Bytes are those that have data
	inUse bool

	excluded []file.Span // in order; they have no parts
	parts    []part      // that no move has been planned for
	clipped  bool        // it has further parts, which this round leaves alone
	cached   []*device   // that have a cached copy of some of it
	moves    []step
}

func (r *ranking) describe(id file.ID, record history.Record) (*profile, error) {
	f, err := r.Pool.Describe(id)
	if err != nil {
		return nil, err
	}
	active := r.Roles.Typer.Active(record.Types)
	s := &profile{File: f, id: id, record: record, sure: !active.Weak, idle: min(r.Now.Sub(record.Seen), r.fade())}
	if record.Seen.IsZero() && r.IsNew != nil && r.IsNew(id) {
		s.idle = 0
	}
	s.held = !record.Hold.Since.IsZero() && record.Hold.Tier == f.Policy.Tier
	s.entire = r.Spec.ByFile || s.pinned()
	// If an unknown file is ever used, it will most likely be read.
	guess := file.LargeReadSequential
	if f.Size < usage.Small {
		guess = file.SmallRead
	}
	s.Type = cmp.Or(active.Type, f.Type)
	s.kind = min(cmp.Or(s.Type, guess), file.LargeReadWriteRandom)
	s.places, s.order = r.places[s.kind], slices.Clone(r.devices)
	slices.SortStableFunc(s.order, s.compare)
	return s, nil
}

func (r *ranking) fade() time.Duration { return value.FadeLives * r.Settings.HalfLife }

// aged returns one of a record's traffics as it counts now.
func (r *ranking) aged(use usage.Traffic, record history.Record) usage.Traffic {
	return use.Aged(r.Now.Sub(record.Seen), r.Settings.HalfLife)
}

// subjects returns those of a file within a span, in order and without their parts.
func (r *ranking) subjects(f *profile, span file.Span) iter.Seq[*subject] {
	return func(yield func(*subject) bool) {
		if f.entire {
			u := value.Unit{Use: r.aged(f.record.Use, f.record), Bytes: f.Blocks.Bytes(), Stay: r.Now.Sub(f.record.Moved()), Reused: true, Confidence: 1}
			yield(&subject{profile: f, span: file.Whole(), unit: u, inUse: u.Use.Seeks() >= value.Faded})
			return
		}
		at := span.Start
		idle := func(end file.Block) bool {
			return at >= end || yield(&subject{profile: f, span: file.Span{Start: at, End: end}, unit: value.Unit{Stay: value.Always}})
		}
		for u := range r.Model.From(value.Key{File: f.id, Start: at}) {
			if u.File != f.id || u.Start >= span.End {
				break
			}
			if u.InUse() {
				if !idle(u.Start) || !yield(r.subjectOf(f, u)) {
					return
				}
				at = u.Start + r.unit
			}
		}
		idle(span.End)
	}
}

func (r *ranking) subjectOf(f *profile, u value.Unit) *subject {
	return &subject{profile: f, span: file.Span{Start: u.Start, End: u.Start + r.unit}, unit: u, inUse: true}
}

// first returns the first subject of a span, without its parts.
func (r *ranking) first(f *profile, span file.Span) (first *subject) {
	for first = range r.subjects(f, span) {
		break
	}
	return first
}

func (s *subject) key() value.Key { return value.Key{File: s.id, Start: s.span.Start} }

func (s *profile) pinned() bool { return s.Policy.Tier != file.TierAuto }

func (s *profile) pinnedTo(d *device) bool {
	return s.pinned() && (strings.EqualFold(s.Policy.Tier, string(d.Name)) || s.Policy.Tier == d.Class.String())
}

// compare is negative if the file would rather be on a than on b.
func (s *profile) compare(a, b *device) int {
	switch {
	case s.pinnedTo(a) == s.pinnedTo(b) && !s.entire && !s.sure && a.Tier != b.Tier:
		return cmp.Compare(a.Tier, b.Tier) // the ranking is for a type that is only a guess
	case s.pinnedTo(a) == s.pinnedTo(b):
		return cmp.Compare(s.places[a], s.places[b])
	case s.pinnedTo(a):
		return -1
	}
	return 1
}

// choices returns the devices, the best first and the emptiest of equals first.
func (s *profile) choices() []*device {
	return slices.SortedStableFunc(slices.Values(s.order), func(a, b *device) int {
		return cmp.Or(s.compare(a, b), cmp.Compare(b.room(), a.room()))
	})
}

// width is the number of devices that the file's pieces take.
func (s *profile) width() int { return min(s.Policy.RAID.Width(), len(s.order)) }

// fallback returns where a piece would be without a device: the next on the list
// that its other pieces leave free. For a fast device that is a slow one, as
// evictions do not go sideways. It is nil if there is none.
func (s *profile) fallback(d *device) *device {
	for _, next := range s.order[s.width():] {
		if s.compare(d, next) < 0 && (!d.fast || d.demotesTo(next)) {
			return next
		}
	}
	return nil
}

func (s *profile) weight() float64 {
	return math.Pow(importanceStep, float64(s.Policy.Importance)-float64(file.Normal))
}
