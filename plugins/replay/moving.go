package replay

import (
	"container/list"
	"time"

	"loris/file"
	"loris/plugins/internal/value"
)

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

// moving is the storage under the policies that move whole units.
type moving struct {
	tier
	mover  mover
	clock  float64 // seconds
	hits   int64
	served float64 // seconds
}

func newMoving(r *Replay, capacity int) *moving {
	m := &moving{tier: tier{unit: r.unit, capacity: capacity, holds: map[value.Key]struct{}{}}}
	switch spec := value.Policies()[r.settings.Policy]; {
	case capacity > 0 && r.settings.Policy == "lru":
		m.mover = byRecency(&m.tier)
	case capacity > 0 && spec.New != nil:
		m.mover = newPlacer(&m.tier, spec, r.settings).note
	default:
		m.mover = func(value.Key, file.Use, time.Time) {}
	}
	return m
}

func (m *moving) serve(q request) {
	key, took := value.Key{File: file.ID{Number: q.disk}, Start: file.BlocksFor(q.Offset - q.Offset%m.unit)}, q.slow
	if m.has(key) {
		took = q.fast
		m.hits++
	}
	m.served += took
	// The clock is the trace's, unless the devices cannot keep up with that.
	m.clock = max(m.clock, q.arrival) + took
	before := m.moves
	m.mover(key, m.useOf(q, key), dateOf(m.clock))
	m.clock += float64(m.moves-before) * m.cost()
}

func (m *moving) finish() tally {
	return tally{hits: m.hits, moves: m.moves, ssdWrites: m.promotions * m.unit, served: m.served, moving: float64(m.moves) * m.cost()}
}

// useOf describes a request as the cache would.
func (m *moving) useOf(q request, key value.Key) file.Use {
	u, traffic := file.Use{File: key.File, Start: key.Start, Size: key.Start.Bytes() + m.unit}, file.Traffic{Requests: 1, Bytes: q.Bytes}
	if q.seek {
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
