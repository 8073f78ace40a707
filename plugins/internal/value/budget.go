package value

import "time"

// burstOf is how long a budget's bandwidth may be saved up for.
const burstOf = 2 * time.Second

// Limits bound the moves that nobody has asked for.
type Limits struct {
	Bandwidth int64 // bytes a second
	Writes    int64 // bytes to the fast tier in any 24 hours
}

// Budget keeps moves within limits. The zero Budget has spent nothing.
type Budget struct {
	paidAt time.Time // when the bandwidth will have caught up with the moves
	hour   int64     // of the last write, since 1970
	hours  [25]int64 // the bytes written in it and in those before, as a ring
}

// Allows returns the bytes that may move now, and how many of them to the fast tier.
func (b *Budget) Allows(l Limits, now time.Time) (bytes, writes int64) {
	const longestDebt = 24 * time.Hour // beyond which the clock must have gone back
	debt := b.paidAt.Sub(now)
	if debt < 0 || debt > longestDebt {
		debt = 0
	}
	return int64(max(0, burstOf-debt).Seconds() * float64(l.Bandwidth)), max(0, l.Writes-b.Written(now))
}

// Written returns the bytes that moves have written to the fast tier in the last day.
func (b *Budget) Written(now time.Time) (bytes int64) {
	b.rotate(now)
	for _, n := range b.hours {
		bytes += n
	}
	return bytes
}

// Spend counts moves, which may exceed what was allowed.
func (b *Budget) Spend(l Limits, now time.Time, bytes, writes int64) {
	b.rotate(now)
	if b.paidAt.Before(now) {
		b.paidAt = now
	}
	b.paidAt = b.paidAt.Add(time.Duration(float64(bytes) / float64(l.Bandwidth) * float64(time.Second)))
	b.hours[b.hour%int64(len(b.hours))] += writes
}

func (b *Budget) rotate(now time.Time) {
	hour, ring := max(0, now.Unix()/3600), int64(len(b.hours))
	for h := max(b.hour, hour-ring) + 1; h <= hour; h++ {
		b.hours[h%ring] = 0
	}
	b.hour = hour
}
