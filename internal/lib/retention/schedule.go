package retention

import "time"

// Due reports whether the present period of some length has no snapshot yet. taken has
// the times of a volume's automatic snapshots, in the order in which they were made.
// Days begin at midnight in now's time zone.
func (k Keep) Due(taken []time.Time, now time.Time) bool {
	for p := range periods {
		if k[p] > 0 && (len(taken) == 0 || p.number(taken[len(taken)-1], now.Location()) != p.number(now, now.Location())) {
			return true
		}
	}
	return false
}

// Expired returns the places in taken of the snapshots to drop, in order. The newest one
// is never among them.
func (k Keep) Expired(taken []time.Time, now time.Time) (expired []int) {
	if k.IsNone() || len(taken) == 0 {
		return nil
	}
	kept := make([]bool, len(taken))
	kept[len(kept)-1] = true
	numbers := make([]int64, len(taken))
	for p := range periods {
		for i, t := range taken {
			numbers[i] = p.number(t, now.Location())
		}
		keepFirsts(kept, numbers, p.number(now, now.Location()), k[p])
	}
	for i, keep := range kept {
		if !keep {
			expired = append(expired, i)
		}
	}
	return expired
}

// keepFirsts marks the first snapshot of each of the last count periods. A period that
// a wrong clock may have made up is kept too, but pushes out no other.
func keepFirsts(kept []bool, numbers []int64, present int64, count int) {
	counted := map[int64]bool{}
	next := present // the period of the snapshots that follow
	for i := len(numbers) - 1; i >= 0 && len(counted) < count; i-- {
		n := numbers[i]
		if i > 0 && numbers[i-1] == n {
			continue
		}
		kept[i] = true
		ahead := n > min(next, present)
		behind := i > 0 && n < numbers[i-1]
		afterLeap := i > 0 && n == present && n-numbers[i-1] > int64(count)
		if !ahead && !behind && !afterLeap {
			counted[n] = true
		}
		next = n
	}
}
