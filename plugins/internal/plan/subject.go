package plan

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/history"
	"loris/plugins/internal/usage"
)

const (
	// fadeLives is the number of half-lives after which one use no longer counts.
	fadeLives = 7
	faded     = 1.0 / (1 << fadeLives)
	// importanceStep is the weight of each importance over the one below it.
	importanceStep = 4
)

// subject is a file as planning sees it.
type subject struct {
	logical.File
	id     file.ID
	record history.Record
	kind   file.Type       // what it is ranked as, even if its type is unknown
	sure   bool            // more than filling and glances stand for the type
	use    usage.Traffic   // as aged now
	idle   time.Duration   // since it was last seen, up to that at which it has faded
	held   bool            // where it was moved by hand
	places map[*device]int // in its type's ranking
	order  []*device       // all of them, the best first

	parts   []part // that no move has been planned for
	clipped bool   // it has further parts, which this round leaves alone
	moves   []step
}

// describe returns a subject without its parts.
func (t *terrain) describe(id file.ID, record history.Record) (*subject, error) {
	f, err := t.Pool.Describe(id)
	if err != nil {
		return nil, err
	}
	fade, active := fadeLives*t.Settings.HalfLife, t.Roles.Typer.Active(record.Types)
	s := &subject{File: f, id: id, record: record, sure: !active.Weak, idle: min(t.Now.Sub(record.Seen), fade)}
	if record.Seen.IsZero() && t.Young != 0 && id.Number >= t.Young {
		s.idle = 0
	}
	s.use = t.aged(record.Use, record)
	s.held = !record.Hold.Since.IsZero() && record.Hold.Tier == f.Policy.Tier
	// If an unknown file is ever used, it will most likely be read.
	guess := file.LargeReadSequential
	if f.Size < usage.Small {
		guess = file.SmallRead
	}
	s.Type = cmp.Or(active.Type, f.Type)
	s.kind = min(cmp.Or(s.Type, guess), file.LargeReadWriteRandom)
	s.places, s.order = t.places[s.kind], slices.Clone(t.devices)
	slices.SortStableFunc(s.order, s.compare)
	return s, nil
}

// aged returns one of a record's traffics as it counts now.
func (t *terrain) aged(use usage.Traffic, record history.Record) usage.Traffic {
	return use.Aged(t.Now.Sub(record.Seen), t.Settings.HalfLife)
}

// load returns a subject with its parts.
func (t *terrain) load(id file.ID, record history.Record) (*subject, error) {
	s, err := t.describe(id, record)
	if err != nil {
		return nil, err
	}
	return s, t.findParts(s)
}

func (s *subject) pinned() bool { return s.Policy.Tier != file.TierAuto }

func (s *subject) pinnedTo(d *device) bool {
	return s.pinned() && (strings.EqualFold(s.Policy.Tier, string(d.Name)) || s.Policy.Tier == d.Class.String())
}

func (s *subject) inUse() bool { return s.use.Seeks() >= faded }

// compare is negative if the file would rather be on a than on b.
func (s *subject) compare(a, b *device) int {
	switch {
	case s.pinnedTo(a) == s.pinnedTo(b):
		return cmp.Compare(s.places[a], s.places[b])
	case s.pinnedTo(a):
		return -1
	}
	return 1
}

// choices returns the devices, the best first and the emptiest of equals first.
func (s *subject) choices() []*device {
	return slices.SortedStableFunc(slices.Values(s.order), func(a, b *device) int {
		return cmp.Or(s.compare(a, b), cmp.Compare(b.room(), a.room()))
	})
}

// width is the number of devices that the file's pieces take.
func (s *subject) width() int { return min(s.Policy.RAID.Width(), len(s.order)) }

// fallback returns where a piece would be without a device: the next on the list
// that its other pieces leave free. For a fast device that is a slow one, as
// evictions do not go sideways. It is nil if there is none.
func (s *subject) fallback(d *device) *device {
	for _, next := range s.order[s.width():] {
		if s.compare(d, next) < 0 && (!d.fast || !next.fast) {
			return next
		}
	}
	return nil
}

// saving returns the seconds that a device saves some traffic, for each byte of
// the file, and weighted by its importance.
func (s *subject) saving(t usage.Traffic, d *device) float64 {
	next := s.fallback(d)
	if next == nil || s.Blocks == 0 {
		return 0
	}
	return max(0, t.Seconds(next.Speeds)-t.Seconds(d.Speeds)) * s.weight() / float64(s.Blocks.Bytes())
}

func (s *subject) weight() float64 {
	return math.Pow(importanceStep, float64(s.Policy.Importance)-float64(file.Normal))
}

// grade is the first thing that decides between two files.
type grade uint8

const (
	stale grade = iota // nothing has happened to it for a long time
	fresh              // it has been filled, but not used
	warm               // it is in use, or was lately moved by hand
	fixed              // it is pinned
)

// worth is a file's claim to room on a device.
type worth struct {
	grade grade
	value float64 // seconds saved for each byte
}

func (w worth) compare(other worth) int {
	return cmp.Or(cmp.Compare(w.grade, other.grade), cmp.Compare(w.value, other.value))
}

// beats reports whether w is greater by a margin.
func (w worth) beats(other worth, margin float64) bool {
	return w.compare(worth{other.grade, other.value * margin}) > 0
}

func (t *terrain) worth(s *subject, d *device) worth {
	fade := fadeLives * t.Settings.HalfLife
	switch {
	case s.pinnedTo(d):
		return worth{grade: fixed}
	case s.inUse() || s.held && t.Now.Sub(s.record.Hold.Since) < fade:
		return worth{warm, s.saving(s.use, d)}
	}
	// Cold files are told apart by what one read of them would cost, so the large
	// and the old ones go first.
	read := usage.Traffic{Read: usage.Flow{Bytes: float64(s.Blocks.Bytes()), Seeks: 1}}
	w := worth{fresh, s.saving(read.Aged(s.idle, t.Settings.HalfLife), d)}
	if s.idle == fade {
		w.grade = stale
	}
	return w
}

// seconds returns how long some traffic would take if all of the file lay on
// some devices. A mirror is read from its quickest copy.
func (s *subject) seconds(t usage.Traffic, on []*device) float64 {
	var reads, writes float64
	quickest := math.Inf(1)
	for _, d := range on {
		read := usage.Traffic{Read: t.Read}.Seconds(d.Speeds)
		reads, quickest = reads+read/float64(len(on)), min(quickest, read)
		writes += usage.Traffic{Write: t.Write}.Seconds(d.Speeds) / float64(len(on))
	}
	if s.Policy.RAID.Level == file.Mirror {
		reads = quickest
	}
	return reads + writes
}

// gain returns the seconds that some traffic saves if a part moves. With nothing
// known of where in the file the traffic goes, the part gets its share by size.
func (s *subject) gain(t usage.Traffic, p part, from, to []*device) float64 {
	share := min(1, float64(p.piece*int64(s.Policy.RAID.Data))/float64(max(1, s.Blocks.Bytes())))
	return share * (s.seconds(t, from) - s.seconds(t, to))
}

// cost returns the seconds that it takes to copy a piece of a part.
func cost(p part, from, to *device) float64 {
	flow := usage.Flow{Bytes: float64(p.piece), Seeks: 1}
	return usage.Traffic{Read: flow}.Seconds(from.Speeds) + usage.Traffic{Write: flow}.Seconds(to.Speeds)
}
