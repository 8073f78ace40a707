package webpage

import (
	"slices"
	"time"

	"loris/internal/wiring/api"
)

const (
	day = 24 * time.Hour
	// leastSlots keeps a short history from filling a chart with a few wide bars.
	leastSlots = 30
	maxTicks   = 7
	// tallest is the height of the bar for the most requests.
	tallest share = 0.3
)

// timeline is a chart of the hit ratio, over bars for the number of requests.
type timeline struct {
	Unit     string // of time, that a point stands for
	From, To time.Time
	Busiest  int64
	Points   []point
	Links    [][2]point // between points that have no long rest between them
	Ticks    []tick
}

type point struct {
	api.Hits
	X, Y                     share
	Left, Top, Width, Height share // of its bar
}

type tick struct {
	X     share
	Label string
}

// timelines has a chart by the minute, and one by the hour if that reaches further.
func timelines(a api.Activity, zone *time.Location) (charts []timeline) {
	const minutes, hours = 3 * time.Hour, 30 * day
	if len(a.Minutes) > 0 {
		charts = append(charts, newTimeline(a.Minutes, "minute", time.Minute, minutes, zone))
	}
	if len(a.Hours) > 0 {
		if long := newTimeline(a.Hours, "hour", time.Hour, hours, zone); len(charts) == 0 || charts[0].From.Sub(long.From) >= time.Hour && len(long.Points) > 2 {
			charts = append(charts, long)
		}
	}
	return charts
}

// newTimeline ends with the last requests, however long ago those were.
func newTimeline(hits []api.Hits, unit string, slot, reach time.Duration, zone *time.Location) timeline {
	// The clock may have been set back.
	hits = slices.SortedStableFunc(slices.Values(hits), func(a, b api.Hits) int { return a.Start.Compare(b.Start) })
	t := timeline{Unit: unit, To: hits[len(hits)-1].Start.Add(slot)}
	hits = slices.DeleteFunc(hits, func(h api.Hits) bool { return t.To.Sub(h.Start) > reach })
	t.From = hits[0].Start
	span := max(t.To.Sub(t.From), leastSlots*slot)
	left := t.To.Add(-span)
	place := func(at time.Time) share { return fraction(int64(at.Sub(left)), int64(span)) }
	for _, h := range hits {
		t.Busiest = max(t.Busiest, h.Requests)
	}
	for i, h := range hits {
		p := point{Hits: h, X: place(h.Start.Add(slot / 2)), Y: 1 - fraction(h.Hits, h.Requests)}
		p.Width, p.Height = 0.8*fraction(int64(slot), int64(span)), tallest*fraction(h.Requests, t.Busiest)
		p.Left, p.Top = p.X-p.Width/2, 1-p.Height
		if i > 0 && h.Start.Sub(hits[i-1].Start) <= max(2*slot, span/40) {
			t.Links = append(t.Links, [2]point{t.Points[i-1], p})
		}
		t.Points = append(t.Points, p)
	}
	step, layout := tickStep(span)
	year, month, date := left.In(zone).Date()
	// By the clock on the wall, as some days are longer than others.
	for minutes := 0; ; minutes += int(step / time.Minute) {
		at := time.Date(year, month, date, 0, minutes, 0, 0, zone)
		if at.After(t.To) {
			return t
		} else if !at.Before(left) {
			t.Ticks = append(t.Ticks, tick{place(at), at.Format(layout)})
		}
	}
}

func tickStep(span time.Duration) (step time.Duration, layout string) {
	for _, step = range []time.Duration{5 * time.Minute, 10 * time.Minute, 15 * time.Minute, 30 * time.Minute, 6 * time.Hour, 12 * time.Hour, day, 2 * day, 3 * day, 5 * day} {
		if span <= maxTicks*step {
			break
		}
	}
	switch {
	case step < time.Hour:
		return step, "15:04"
	case step < day:
		return step, "Mon 15:04"
	}
	return step, "2 Jan"
}
