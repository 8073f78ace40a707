package advice

import (
	"cmp"
	"slices"
	"strings"

	"loris/planner/internal/pool"
)

// rounding lets a sum of equal parts pass for their product.
const rounding = 1 - 1e-14

// bisect returns the highest value from zero to most for which something holds.
func bisect(most float64, holds func(float64) bool) float64 {
	low := 0.0
	for range 64 {
		if middle := (low + most) / 2; holds(middle) {
			low = middle
		} else {
			most = middle
		}
	}
	return low
}

// pour takes up to need bytes from the emptiest of some devices, and adds them to
// held. No two pieces of a row share a device, so each gives at most rows. It returns
// the bytes that found no room.
func pour(free, held []float64, devices []int, rows, need float64) (left float64) {
	above := func(level float64) (bytes float64) {
		for _, i := range devices {
			bytes += min(rows, max(0, free[i]-level))
		}
		return bytes
	}
	level := bisect(slices.Max(free), func(level float64) bool { return above(level) >= need*rounding })
	got := above(level)
	if got == 0 {
		return need
	}
	for _, i := range devices {
		take := min(rows, max(0, free[i]-level)) * min(1, need/got)
		free[i], held[i] = free[i]-take, held[i]+take
	}
	return max(0, need-got)
}

// usable returns the data that fits in some free space at a level.
func usable(free []float64, level pool.Level) float64 {
	return float64(level.Data) * bisect(slices.Max(free)*float64(len(free)), func(rows float64) bool {
		bytes := 0.0
		for _, room := range free {
			bytes += min(rows, room)
		}
		return bytes >= rows*float64(level.Width())*rounding
	})
}

// reach returns the share of the devices that a level can ever fill. A wide level on
// unequal devices strands the rest, which is paid for all the same, unless it is rented.
func reach(nodes []pool.Node, level pool.Level) float64 {
	rows := usable(capacities(nodes), level) / float64(level.Data)
	filled, owned := 1.0, 1.0 // a byte each, for a pool that owns nothing
	for _, n := range nodes {
		if !n.Class.Rented {
			filled, owned = filled+min(rows, n.Capacity), owned+n.Capacity
		}
	}
	return filled / owned
}

func capacities(nodes []pool.Node) []float64 {
	list := make([]float64, len(nodes))
	for i, n := range nodes {
		list[i] = n.Capacity
	}
	return list
}

// arrangement is where the volumes' bytes lie.
type arrangement struct {
	held  [][]float64 // by volume, then by device
	free  []float64
	short float64 // bytes that found no room
}

// arrange pours each volume into its groups of devices in turn, the busiest bytes first.
func arrange(nodes []pool.Node, loads []pool.Load, levels []pool.Level, groups func(*pool.Load) [][]int) arrangement {
	a := arrangement{held: make([][]float64, len(loads)), free: capacities(nodes)}
	order := indexes(len(loads))
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(loads[j].Demand/loads[j].Size, loads[i].Demand/loads[i].Size) })
	for _, v := range order {
		a.held[v] = make([]float64, len(nodes))
		rows := loads[v].Size / float64(levels[v].Data)
		need := rows * float64(levels[v].Width())
		for _, group := range groups(&loads[v]) {
			if need > 0 {
				need = pour(a.free, a.held[v], group, rows, need)
			}
		}
		if need > 1e-9*rows { // more than rounding
			a.short += need
		}
	}
	return a
}

func indexes(n int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = i
	}
	return list
}

// byPreference groups devices: those of a tier, and then the others by class.
func byPreference(nodes []pool.Node, tier string) [][]int {
	groups := make([][]int, 1+len(pool.Classes()))
	for i, n := range nodes {
		group := 1 + n.Class.Rank
		if strings.EqualFold(tier, n.Name) || tier == n.Class.Name {
			group = 0
		}
		groups[group] = append(groups[group], i)
	}
	return slices.DeleteFunc(groups, func(group []int) bool { return len(group) == 0 })
}
