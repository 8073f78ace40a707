package replay

import (
	"errors"
	"io"
	"slices"
	"time"

	"loris/file"
	"loris/physical"
	"loris/plugins/internal/trace"
)

// device is the model of one, in seconds and bytes.
type device struct{ latency, speed float64 }

func ssd() device { return device{60e-6, 520e6} }
func hdd() device { return device{8e-3, 160e6} }

func (d device) seconds(bytes int64, seek bool) float64 {
	if seek {
		return d.latency + float64(bytes)/d.speed
	}
	return float64(bytes) / d.speed
}

// speeds are what a probe would measure.
func (d device) speeds() physical.Speeds {
	random := 1 / d.seconds(file.BlockSize, true)
	return physical.Speeds{SequentialRead: d.speed, SequentialWrite: d.speed, RandomRead: random, RandomWrite: random}
}

// request is one of a trace, with what it takes on each device.
type request struct {
	trace.Request
	disk       file.Number
	seek       bool    // it does not start where its disk's last request ended
	arrival    float64 // seconds since the first request
	fast, slow float64 // seconds
}

// tally is what the requests have come to under a policy.
type tally struct {
	hits, moves, ssdWrites int64
	served, moving         float64 // seconds
	unfolded               int
}

// storage is an SSD and a disk under some policy.
type storage interface {
	serve(q request)
	finish() tally
}

// machine hands the requests to a storage, and adds up the times that it is compared with.
type machine struct {
	survey        *survey
	onBaselineSSD func(place) bool
	policy        string
	unit          int64
	capacity      int
	storage       storage
	noSSD         storage // the daemon without an SSD
	ends          []int64 // of each disk's last request

	first         float64 // the first request's time
	requests      int64
	baseline, off float64 // seconds
}

func newMachine(r *Replay, found *survey, capacity int) *machine {
	m := &machine{
		survey: found, onBaselineSSD: found.lowest(capacity), policy: r.settings.Policy, unit: r.unit, capacity: capacity,
		noSSD: newFlash(0, r.settings, 0), ends: slices.Repeat([]int64{-1}, len(found.disks)),
	}
	if m.policy == "value" {
		m.storage = newFlash(int64(capacity)*r.unit, r.settings, r.limits.ssdUnits)
	} else {
		m.storage = newMoving(r, capacity)
	}
	return m
}

var errChanged = errors.New("it changed while it was read: replay a copy")

func (m *machine) run(in io.Reader) (Result, error) {
	if err := trace.Scan(in, m.serve); err != nil {
		return Result{}, err
	}
	return m.result(), nil
}

func (m *machine) serve(traced trace.Request) error {
	number, known := m.survey.numbers[traced.Disk]
	at := place{number, traced.Offset / m.unit}
	if !known || !m.survey.touches(at) {
		return errChanged
	}
	m.requests++
	if m.requests == 1 {
		m.first = traced.Seconds
	}
	q := request{Request: traced, disk: number, seek: m.ends[number] != traced.Offset, arrival: traced.Seconds - m.first}
	q.fast, q.slow = ssd().seconds(q.Bytes, true), hdd().seconds(q.Bytes, q.seek)
	m.ends[number] = q.Offset + q.Bytes
	m.off += q.slow
	if m.onBaselineSSD(at) {
		m.baseline += q.fast
	} else {
		m.baseline += q.slow
	}
	m.storage.serve(q)
	m.noSSD.serve(q)
	return nil
}

func (m *machine) result() Result {
	t, n := m.storage.finish(), float64(m.requests)
	return Result{
		Policy: m.policy, Requests: m.requests, Unit: m.unit, Units: m.survey.units, SSDUnits: m.capacity,
		Baseline: 1000 * m.baseline / n, Mean: 1000 * t.served / n, MeanWithMoves: 1000 * (t.served + t.moving) / n,
		Moves: t.moves, HitRatio: float64(t.hits) / n, SSDWrites: t.ssdWrites, Off: 1000 * m.off / n, Unfolded: t.unfolded,
		NoSSD: 1000 * m.noSSD.finish().served / n,
	}
}

// longest bounds the simulated clock, in seconds.
const longest = 100 * 365 * 24 * 3600

// dateOf returns the date of a simulated time. A trace begins at midnight.
func dateOf(seconds float64) time.Time {
	const epoch = 24 * 3600
	return time.Unix(epoch, int64(min(seconds, longest)*1e9)).UTC()
}
