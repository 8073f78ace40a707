package replay

import (
	"container/list"
	"errors"
	"io"
	"time"

	"loris/file"
	"loris/physical"
	"loris/plugins/internal/trace"
	"loris/plugins/internal/value"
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

// tier is the simulated SSD, as a policy may know it.
type tier struct {
	unit              int64
	capacity          int
	holds             map[value.Key]struct{}
	moves, promotions int64
}

func (t *tier) has(key value.Key) bool {
	_, has := t.holds[key]
	return has
}

func (t *tier) full() bool { return len(t.holds) >= t.capacity }

// cost returns the seconds that a move takes.
func (t *tier) cost() float64 { return hdd().seconds(t.unit, true) + ssd().seconds(t.unit, false) }

func (t *tier) move(key value.Key, up bool) {
	t.moves++
	if up {
		t.holds[key], t.promotions = struct{}{}, t.promotions+1
	} else {
		delete(t.holds, key)
	}
}

// mover is told of each request once it has been served.
type mover func(key value.Key, use file.Use, now time.Time)

// machine serves requests, and adds up their times.
type machine struct {
	tier
	survey        *survey
	onBaselineSSD func(place) bool
	policy        string
	mover         mover
	ends          []int64 // of each disk's last request

	first, clock          float64 // the first request's time, and the seconds since
	requests, hits        int64
	baseline, off, served float64 // seconds
}

func newMachine(r *Replay, found *survey, capacity int) *machine {
	m := &machine{survey: found, onBaselineSSD: found.lowest(capacity), policy: r.settings.Policy, ends: make([]int64, len(found.disks))}
	m.tier = tier{unit: r.unit, capacity: capacity, holds: map[value.Key]struct{}{}}
	for i := range m.ends {
		m.ends[i] = -1
	}
	switch spec := value.Policies()[m.policy]; {
	case m.capacity > 0 && m.policy == "lru":
		m.mover = byRecency(&m.tier)
	case m.capacity > 0 && spec.New != nil:
		m.mover = newPlacer(&m.tier, spec, r.settings).note
	default:
		m.mover = func(value.Key, file.Use, time.Time) {}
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

func (m *machine) serve(q trace.Request) error {
	number, known := m.survey.numbers[q.Disk]
	at := place{number, q.Offset / m.unit}
	if !known || !m.survey.touches(at) {
		return errChanged
	}
	seek := m.ends[at.disk] != q.Offset
	m.ends[at.disk] = q.Offset + q.Bytes
	fast, slow := ssd().seconds(q.Bytes, true), hdd().seconds(q.Bytes, seek)
	m.off += slow
	if m.onBaselineSSD(at) {
		m.baseline += fast
	} else {
		m.baseline += slow
	}
	key, took := value.Key{File: file.ID{Number: at.disk}, Start: file.BlocksFor(at.index * m.unit)}, slow
	if m.has(key) {
		took, m.hits = fast, m.hits+1
	}
	m.requests++
	if m.requests == 1 {
		m.first = q.Seconds
	}
	// The clock is the trace's, unless the devices cannot keep up with that.
	const longest, epoch = 100 * 365 * 24 * 3600, 24 * 3600
	m.served, m.clock = m.served+took, min(max(m.clock, q.Seconds-m.first)+took, longest)
	before := m.moves
	m.mover(key, m.useOf(q, key, seek), time.Unix(epoch, int64(m.clock*1e9)).UTC())
	m.clock += float64(m.moves-before) * m.cost()
	return nil
}

// useOf describes a request as the cache would.
func (m *machine) useOf(q trace.Request, key value.Key, seek bool) file.Use {
	u, traffic := file.Use{File: key.File, Start: key.Start, Size: key.Start.Bytes() + m.unit}, file.Traffic{Requests: 1, Bytes: q.Bytes}
	if seek {
		traffic.Seeks = 1
	}
	if q.Write {
		u.Write = traffic
	} else {
		u.Read = traffic
	}
	stretch, from := min(m.unit, file.UseBlocks.Bytes()), q.Offset%m.unit
	u.Start += file.BlocksFor(from - from%stretch)
	from %= stretch
	u.Touched = uint16(2<<(16*min(from+max(0, q.Bytes-1), stretch-1)/stretch) - 1<<(16*from/stretch))
	return u
}

func (m *machine) result() Result {
	n := float64(m.requests)
	return Result{
		Policy: m.policy, Requests: m.requests, Unit: m.unit, Units: m.survey.units, SSDUnits: m.capacity,
		Baseline: 1000 * m.baseline / n, Mean: 1000 * m.served / n, MeanWithMoves: 1000 * (m.served + float64(m.moves)*m.cost()) / n,
		Moves: m.moves, HitRatio: float64(m.hits) / n, SSDWrites: m.promotions * m.unit, Off: 1000 * m.off / n,
	}
}

// byRecency returns the mover that promotes on every miss.
func byRecency(t *tier) mover {
	order, places := list.New(), map[value.Key]*list.Element{}
	return func(key value.Key, _ file.Use, _ time.Time) {
		if t.has(key) {
			order.MoveToFront(places[key])
			return
		}
		if t.full() {
			oldest, _ := order.Remove(order.Back()).(value.Key)
			delete(places, oldest)
			t.move(oldest, false)
		}
		places[key] = order.PushFront(key)
		t.move(key, true)
	}
}
