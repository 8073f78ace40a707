package replay

import (
	"container/list"
	"errors"
	"time"

	"loris/file"
	"loris/physical"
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
	unit         int64
	capacity     int
	holds        map[value.Key]struct{}
	moves, rises int64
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
		t.holds[key], t.rises = struct{}{}, t.rises+1
	} else {
		delete(t.holds, key)
	}
}

// mover is told of each request once it has been served.
type mover func(key value.Key, use file.Use, now time.Time)

// machine serves requests, and adds up their times.
type machine struct {
	tier
	survey
	policy string
	mover  mover
	ends   []int64 // of each disk's last request

	first, clock     float64 // the first request's time, and the seconds since
	requests, hits   int64
	baseline, served float64
	changed          bool // the trace has a unit that the survey did not find
}

func newMachine(r *Replay, found survey) *machine {
	m := &machine{survey: found, policy: r.settings.Policy, ends: make([]int64, len(found.disks))}
	m.tier = tier{unit: r.unit, capacity: r.ssdUnits(len(found.units)), holds: map[value.Key]struct{}{}}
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

func (m *machine) serve(q request) {
	at := place{m.disks[q.disk], q.offset / m.unit}
	order, known := m.units[at]
	m.changed = m.changed || !known
	if !known {
		return
	}
	seek := m.ends[at.disk] != q.offset
	m.ends[at.disk] = q.offset + q.bytes
	fast, slow := ssd().seconds(q.bytes, true), hdd().seconds(q.bytes, seek)
	if int(order) < m.capacity {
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
		m.first = q.seconds
	}
	// The clock is the trace's, unless the devices cannot keep up with that.
	const longest, epoch = 100 * 365 * 24 * 3600, 24 * 3600
	m.served, m.clock = m.served+took, min(max(m.clock, q.seconds-m.first)+took, longest)
	before := m.moves
	m.mover(key, m.useOf(q, key, seek), time.Unix(epoch, int64(m.clock*1e9)).UTC())
	m.clock += float64(m.moves-before) * m.cost()
}

// useOf describes a request as the cache would.
func (m *machine) useOf(q request, key value.Key, seek bool) file.Use {
	u, traffic := file.Use{File: key.File, Start: key.Start, Size: key.Start.Bytes() + m.unit}, file.Traffic{Requests: 1, Bytes: q.bytes}
	if seek {
		traffic.Seeks = 1
	}
	if q.write {
		u.Write = traffic
	} else {
		u.Read = traffic
	}
	stretch, from := min(m.unit, file.UseBlocks.Bytes()), q.offset%m.unit
	u.Start += file.BlocksFor(from - from%stretch)
	from %= stretch
	u.Touched = uint16(2<<(16*min(from+max(0, q.bytes-1), stretch-1)/stretch) - 1<<(16*from/stretch))
	return u
}

func (m *machine) result() (Result, error) {
	if m.changed || m.requests == 0 {
		return Result{}, errors.New("it changed while it was read: replay a copy")
	}
	n := float64(m.requests)
	return Result{
		Policy: m.policy, Requests: m.requests, Unit: m.unit, Units: len(m.units), SSDUnits: m.capacity,
		Baseline: 1000 * m.baseline / n, Mean: 1000 * m.served / n, MeanWithMoves: 1000 * (m.served + float64(m.moves)*m.cost()) / n,
		Moves: m.moves, HitRatio: float64(m.hits) / n, SSDWrites: m.rises * m.unit,
	}, nil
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
