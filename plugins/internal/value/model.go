package value

import (
	"iter"
	"math"
	"math/bits"
	"slices"
	"sync"
	"time"

	"github.com/google/btree"

	"loris/file"
	"loris/plugins/internal/usage"
)

// MaxUnits is how many units a pool's model remembers. That takes some 45 MiB.
const MaxUnits = 1 << 18

// Beside the time of day, a model keeps time by misses: seeks on slow devices. So
// it keeps pace with a workload of any speed, and forgets little while the right
// data is on the fast tier. A turnover is as many misses as that tier holds units.
const (
	halfLifeTurnovers = 32
	periodTurnovers   = 4
	// burstTurnovers is the longest gap in a burst.
	burstTurnovers = 4
	// A burst's next use is overdue after so many of its usual gaps, and some turnovers.
	overdue, leastGap = 6, 0.1
	// patience is how many seeks a unit may fail to make before its past is doubted.
	patience = 1.5
	// burstGap is the longest gap in a burst by the time of day.
	burstGap = 10 * time.Minute
	// maxMisses is the most that one use counts for, as it may stand for thousands
	// that a move is about to end.
	maxMisses = 4
	// onePass is the most that one pass adds up to, with what is left of yesterday's.
	onePass = 1.6
	// leastTurn keeps a tiny fast tier from forgetting everything at once.
	leastTurn = 64
)

// Config describes what a model is for.
type Config struct {
	Unit     int64 // bytes
	Fast     int64 // the bytes of the fastest class of device
	Limit    int   // of the units that are remembered
	HalfLife time.Duration
	Period   time.Duration // the longest; load shortens it
}

// UnitFor returns the unit with which a fast tier holds at most half of [MaxUnits].
func UnitFor(fast int64) int64 {
	const largest = 1 << 30
	return min(file.UseBlocks.Bytes()<<bits.Len64(uint64(max(0, fast-1)/file.UseBlocks.Bytes()/(MaxUnits/2))), largest)
}

// Model holds the statistics of units. It is safe for concurrent use.
type Model struct {
	mu       sync.Mutex
	config   Config
	units    *btree.BTreeG[*entry]
	probe    entry // for look-ups
	forecast forecast

	now    time.Time
	at     stamp
	period uint32
	passed float64 // the share of the period that has
	load   float64 // the part of that which is due to misses
	loaded bool    // misses ended the last period
}

// NewModel returns a model that knows nothing.
func NewModel(c Config) *Model {
	return &Model{config: c, units: btree.NewG(32, func(a, b *entry) bool {
		if a.File != b.File {
			return a.File.Volume < b.File.Volume || a.File.Volume == b.File.Volume && a.File.Number < b.File.Number
		}
		return a.Start < b.Start
	})}
}

// Configure changes what a model is for. With another unit, it starts afresh.
func (m *Model) Configure(c Config) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if c.Unit != m.config.Unit {
		m.units.Clear(false)
	}
	m.config = c
}

// Config returns what the model is for.
func (m *Model) Config() Config {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.config
}

// Len returns how many units are remembered.
func (m *Model) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.units.Len()
}

// Period numbers the current period.
func (m *Model) Period() uint32 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.period
}

// Advance tells the model the time. A clock that has gone back adds nothing.
func (m *Model) Advance(now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if gap := float64(now.Sub(m.now)); gap > 0 && !m.now.IsZero() {
		m.pass(gap/float64(m.config.HalfLife), gap/float64(m.config.Period))
		m.at.wall += gap / float64(time.Second)
	}
	m.now = now
}

func (m *Model) pass(halfLives, periods float64) {
	m.at.age += halfLives
	m.passed += periods
	if m.passed >= 1 {
		m.period += uint32(min(m.passed, Periods))
		m.loaded, m.passed, m.load = m.load > m.passed/2, 0, 0
	}
}

// Note learns from a use, and returns its unit.
func (m *Model) Note(u file.Use, fast bool) Unit {
	m.mu.Lock()
	defer m.mu.Unlock()
	blocks := file.BlocksFor(m.config.Unit)
	key := Key{u.File, u.Start - u.Start%blocks}
	size := min(m.config.Unit, max(file.BlockSize, u.Size-key.Start.Bytes()))
	seeks := float64(u.Read.Seeks + u.Write.Seeks)
	if !fast {
		turnovers := min(seeks, maxMisses) * float64(size) / float64(max(m.config.Fast, leastTurn*m.config.Unit))
		m.load, m.at.turnovers = m.load+turnovers/periodTurnovers, m.at.turnovers+turnovers
		m.pass(turnovers/halfLifeTurnovers, turnovers/periodTurnovers)
	}
	e := m.find(key)
	if e == nil {
		m.trim()
		e = &entry{Key: key, at: m.at, period: m.period}
		m.units.ReplaceOrInsert(e)
	}
	idle := m.at.turnovers - e.at.turnovers
	e.bringTo(m.at, m.period)
	reused := e.reused && passes(e.use, size) >= Faded
	if e.fast && !fast && e.moved != 0 {
		e.bounces = min(e.bounces, math.MaxUint8-1) + 1
	}
	e.use, e.fast, e.bytes = e.use.Plus(usage.OfUse(u)), fast, uint32(size)
	e.reused = reused || passes(e.use, size) > onePass
	e.window[0].add(u, touchedOf(u, u.Start-key.Start, blocks), size)
	if seeks > 0 && (e.burst > 0 || !fast) {
		m.step(e, seeks, idle)
	}
	return m.view(e)
}

// step adds a use to a unit's burst, some turnovers after the last one.
func (m *Model) step(e *entry, seeks, idle float64) {
	m.forecast.note(int(e.burst), seeks, idle)
	if e.burst == 0 {
		e.gap = float32(m.forecast.gap())
	} else {
		e.gap += (float32(idle) - e.gap) / 4
	}
	e.burst = min(e.burst, burstSteps) + 1
}

// touchedOf returns the sixteenths of a unit that a use at some offset touches.
func touchedOf(u file.Use, offset, unit file.Block) uint16 {
	if unit <= file.UseBlocks {
		return u.Touched
	}
	var touched uint16
	for rest := u.Touched; rest != 0; rest &= rest - 1 {
		touched |= 1 << ((16*offset + file.Block(bits.TrailingZeros16(rest))*file.UseBlocks) / unit)
	}
	return touched
}

func (m *Model) find(key Key) *entry {
	m.probe.Key = key
	e, _ := m.units.Get(&m.probe)
	return e
}

func (m *Model) view(stored *entry) Unit {
	e := *stored
	e.bringTo(m.at, m.period)
	u := Unit{Key: e.Key, Bytes: int64(e.bytes), Use: e.use, Window: e.window, Fast: e.fast, Reused: e.reused}
	u.Bounces = int(e.bounces)
	if !e.streamed() {
		u.Burst = int(e.burst)
	}
	idle := m.at.turnovers - stored.at.turnovers
	u.Busy = u.Burst > 0 && idle <= overdue*float64(e.gap)+leastGap
	u.Confidence = min(1, patience/max(patience, idle*rateOf(e.use.Seeks())))
	u.Stay = Always
	if e.moved != 0 {
		u.Stay = max(0, m.now.Sub(time.Unix(e.moved, 0)))
	}
	return u
}

// rateOf returns the pace, for each turnover, of what has added up to an aged amount.
func rateOf(aged float64) float64 { return aged * math.Ln2 / halfLifeTurnovers }

// trim forgets the least quarter of the units, if there is no room for another.
func (m *Model) trim() {
	if m.units.Len() < m.config.Limit {
		return
	}
	all, merits := make([]*entry, 0, m.units.Len()), make([]float64, 0, m.units.Len())
	m.units.Ascend(func(e *entry) bool {
		all, merits = append(all, e), append(merits, e.merit())
		return true
	})
	excess := len(all) - m.config.Limit*3/4
	sorted := slices.Clone(merits)
	slices.Sort(sorted)
	limit := sorted[excess-1]
	below, _ := slices.BinarySearch(sorted, limit)
	ties := excess - below
	for i, e := range all {
		if merits[i] == limit {
			ties--
		}
		if merits[i] < limit || merits[i] == limit && ties >= 0 {
			m.units.Delete(e)
		}
	}
}

// Get returns a unit. One that is not remembered has only its key.
func (m *Model) Get(key Key) Unit {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e := m.find(key); e != nil {
		return m.view(e)
	}
	return Unit{Key: key, Stay: Always}
}

// within visits the entries of a file that begin in a span.
func (m *Model) within(id file.ID, span file.Span, visit func(*entry)) {
	m.probe.Key = Key{id, span.Start}
	m.units.AscendGreaterOrEqual(&m.probe, func(e *entry) bool {
		inside := e.File == id && e.Start < span.End
		if inside {
			visit(e)
		}
		return inside
	})
}

// page returns the first limit units from a key on.
func (m *Model) page(from Key, limit int, page []Unit) []Unit {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.probe.Key, page = from, page[:0]
	m.units.AscendGreaterOrEqual(&m.probe, func(e *entry) bool {
		page = append(page, m.view(e))
		return len(page) < limit
	})
	return page
}

// From visits the units in order from a key on, without holding the lock. Its
// pages begin small, as many callers want only those of one file.
func (m *Model) From(key Key) iter.Seq[Unit] {
	const largestPage = 512
	return func(yield func(Unit) bool) {
		var page []Unit
		for limit, from := 2, key; ; limit = min(4*limit, largestPage) {
			page = m.page(from, limit, page)
			for _, u := range page {
				if !yield(u) {
					return
				}
			}
			if len(page) < limit {
				return
			}
			from = Key{page[limit-1].File, page[limit-1].Start + 1}
		}
	}
}

// Moved tells the model that some of a file has moved.
func (m *Model) Moved(id file.ID, span file.Span, fast bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.within(id, span, func(e *entry) {
		if e.fast && !fast {
			e.bounces = 0
		}
		e.fast, e.moved = fast, m.now.Unix()
	})
}

// Forget drops the units of a file.
func (m *Model) Forget(id file.ID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var gone []*entry
	m.within(id, file.Whole(), func(e *entry) { gone = append(gone, e) })
	for _, e := range gone {
		m.units.Delete(e)
	}
}

// promises reports whether a unit's burst is reason to move it now. The move has a
// cost, and a rent for each turnover that the burst lasts, both in seeks.
func (m *Model) promises(u Unit, cost, rent float64) bool {
	if u.Burst == 0 {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.forecast.promises(u.Burst, cost, rent)
}
