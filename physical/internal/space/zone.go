package space

import (
	"cmp"
	"fmt"
	"iter"
	"math"

	"loris/file"
	"loris/internal/lib/wire"
)

const maxZones = 4096

// summary is what the tree holds of a zone that is in use:
//
//	used blocks varint | segments in use varint | stamp varint
type summary struct {
	used     file.Block
	occupied int64
	stamp    file.Block // the map's clock when a block was last taken
}

func (s summary) encode() []byte {
	var w wire.Writer
	w.Block(s.used)
	w.Int(s.occupied)
	w.Block(s.stamp)
	return w
}

func decodeSummary(value []byte, blocks file.Block, segments int64) (summary, error) {
	r := wire.Read(value)
	s := summary{file.Block(r.Int(int64(blocks))), r.Int(segments), file.Block(r.Int(MaxClock))}
	return s, r.Done("the summary of a zone")
}

type zone struct {
	summary
	waiting file.Block
	freed   file.Block // the waiting blocks that the last root needs
	longest file.Block // no available run that begins here is longer
	touched bool       // since the last commit
	dirty   bool       // the summary differs from the tree's
}

// unknown is a bound on the length of runs that rules out none.
const unknown = file.Block(math.MaxInt64)

func (m *Map) zoneOf(at Addr) *zone { return &m.zones[at/m.zoneLen] }

func (m *Map) zoneRun(index int) Run {
	return Run{Addr(index) * m.zoneLen, Addr(index+1) * m.zoneLen}.Intersect(m.All())
}

func (m *Map) segmentsIn(r Run) int64 {
	return int64((r.End - r.Start + m.segmentLen - 1) / m.segmentLen)
}

// loadZones reads the summaries when they are first needed, so that opening a
// module reads nothing.
func (m *Map) loadZones() error {
	if m.zones != nil {
		return nil
	}
	zones := make([]zone, (m.size+m.zoneLen-1)/m.zoneLen)
	for i := range zones {
		zones[i].longest = unknown
	}
	var bad error
	var used file.Block
	err := m.tree.Scan([]byte{zoneTag}, []byte{zoneTag + 1}, func(key, value []byte) bool {
		var i int
		i, bad = decodeKey(key, len(zones))
		if bad == nil {
			zones[i].summary, bad = decodeSummary(value, m.zoneRun(i).Len(), m.segmentsIn(m.zoneRun(i)))
			used += zones[i].used
		}
		return bad == nil
	})
	err = cmp.Or(err, bad)
	if err != nil {
		return err
	}
	if used != m.totals.Used {
		return fmt.Errorf("the space map is %w: its zones have %d used blocks, and the root %d", file.ErrCorrupt, used, m.totals.Used)
	}
	m.zones = zones
	return nil
}

func (m *Map) saveZones() error {
	for i := range m.zones {
		var err error
		switch z := &m.zones[i]; {
		case !z.dirty:
		case z.used == 0:
			z.dirty, err = false, m.tree.Delete(key(zoneTag, i))
		default:
			z.dirty, err = false, m.tree.Put(key(zoneTag, i), z.encode())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Region describes a zone or a segment.
type Region struct {
	Run
	Used      file.Block
	Available file.Block
	// Clean counts the blocks of its segments that have no used block.
	Clean file.Block
	// Age is how many blocks have been taken since the last one in its zone.
	Age file.Block
}

// Fullness returns the share of the region's segments that is used, leaving out
// the clean ones. If all are clean, there is nothing to gain, and it is one.
func (r Region) Fullness() float64 {
	if r.Used == 0 || r.Len() <= r.Clean {
		return 1
	}
	return float64(r.Used) / float64(r.Len()-r.Clean)
}

func (m *Map) describe(index int) Region {
	z, run := &m.zones[index], m.zoneRun(index)
	return Region{
		Run:       run,
		Used:      z.used,
		Available: run.Len() - z.used - z.waiting,
		Clean:     max(0, run.Len()-file.Block(z.occupied)*m.SegmentLen()),
		Age:       max(0, m.totals.Clock-z.stamp),
	}
}

// Zones yields every zone, from that of an address on and round to the one before.
func (m *Map) Zones(from Addr) (iter.Seq[Region], error) {
	return func(yield func(Region) bool) {
		first := int(from / m.zoneLen)
		for i := range m.zones {
			if !yield(m.describe((first + i) % len(m.zones))) {
				return
			}
		}
	}, m.loadZones()
}

// Segments describes the segments of a run that consists of whole ones.
func (m *Map) Segments(within Run) ([]Region, error) {
	var segments []Region
	for run := range cut(within, m.segmentLen) {
		g, err := m.group(run.Start)
		if err != nil {
			return nil, err
		}
		s := m.describe(int(run.Start / m.zoneLen))
		s.Run, s.Used, s.Available, s.Clean = run, g.used.count(run), run.Len()-g.busy.count(run), 0
		if s.Used == 0 {
			s.Clean = run.Len()
		}
		segments = append(segments, s)
	}
	return segments, nil
}
