package cart

import (
	"cmp"
	"math"
	"slices"
)

const (
	maxDepth = 16
	// Ratios that span more than this factor are split by their logarithms. Otherwise
	// the errors of the largest would drown all the others.
	wideRange = 4
)

// Sample is one workload's features, and the ratio that it showed, above zero.
type Sample struct {
	Features []float64
	Ratio    float64
}

// Tree is a leaf, or a split between two trees.
type Tree struct {
	Ratio   float64 // the mean of its samples
	Samples int

	// Samples whose Feature is at most Threshold go Low. Both are nil in a leaf.
	Low, High *Tree
	Feature   int
	Threshold float64

	spread float64 // the squared error of its samples as one leaf
	worth  float64 // the strength of pruning that makes it a leaf
}

// Predict returns the ratio for some features.
func (t *Tree) Predict(features []float64) float64 { return t.leaf(features, math.Inf(-1)).Ratio }

// leaf returns where some features end if the tree is pruned with a strength.
func (t *Tree) leaf(features []float64, strength float64) *Tree {
	for t.Low != nil && t.worth > strength {
		t = t.Side(features[t.Feature])
	}
	return t
}

// Side returns where a split sends a value of its feature.
func (t *Tree) Side(value float64) *Tree {
	if value <= t.Threshold {
		return t.Low
	}
	return t.High
}

// data is some of a set of samples.
type data struct {
	samples []Sample
	targets []float64 // whose squared error a split lessens
	wide    bool      // the ratios span more than wideRange
	columns [][]float64
	members []int32
	sorted  [][]int32 // the members, by each feature

	goesHigh []uint8 // by sample
	spare    []int32
}

func newData(samples []Sample) data {
	d := data{samples: samples}
	for i, s := range samples {
		d.targets, d.members = append(d.targets, s.Ratio), append(d.members, int32(i))
	}
	lowest := slices.Min(d.targets)
	d.wide = slices.Max(d.targets) > wideRange*lowest
	for i := range d.targets {
		if d.targets[i] /= lowest; d.wide {
			d.targets[i] = math.Log(d.targets[i])
		}
	}
	for f := range samples[0].Features {
		column := make([]float64, len(samples))
		for i, s := range samples {
			column[i] = s.Features[f]
		}
		order := slices.Clone(d.members)
		slices.SortStableFunc(order, func(a, b int32) int { return cmp.Compare(column[a], column[b]) })
		d.columns, d.sorted = append(d.columns, column), append(d.sorted, order)
	}
	return d
}

// without returns a copy that lacks some members, and has its own room to divide in.
func (d data) without(part []int32) data {
	out := make([]bool, len(d.samples))
	for _, i := range part {
		out[i] = true
	}
	filter := func(list []int32) []int32 {
		return slices.DeleteFunc(slices.Clone(list), func(i int32) bool { return out[i] })
	}
	d.members, d.sorted = filter(d.members), slices.Clone(d.sorted)
	for f := range d.sorted {
		d.sorted[f] = filter(d.sorted[f])
	}
	d.goesHigh, d.spare = make([]uint8, len(d.samples)), make([]int32, len(d.members))
	return d
}

// tree returns the full tree of all members but some, with leaves of at least minLeaf.
func (d data) tree(without []int32, minLeaf int) *Tree {
	return d.without(without).grow(minLeaf, maxDepth)
}

// divide parts the members that are lowest in a feature from the rest. It does so in
// place, so d's lists are then out of order.
func (d data) divide(feature, count int) (low, high data) {
	for k, i := range d.sorted[feature] {
		d.goesHigh[i] = uint8(min(1, k/count))
	}
	low, high = d, d
	low.sorted, high.sorted = make([][]int32, len(d.sorted)), make([][]int32, len(d.sorted))
	part := func(list []int32) (front, back []int32) {
		next := [2]int{0, count}
		for _, i := range list {
			side := d.goesHigh[i] & 1
			d.spare[next[side]] = i
			next[side]++
		}
		copy(list, d.spare)
		return list[:count], list[count:]
	}
	low.members, high.members = part(d.members)
	for f, list := range d.sorted {
		low.sorted[f], high.sorted[f] = part(list)
	}
	return low, high
}

// meanRatio returns that of the members. Over a wide range it is the harmonic mean,
// since a guess that is too high can be wrong many times over, and a low one only once.
func (d data) meanRatio() float64 {
	var sum, inverses float64
	for _, i := range d.members {
		sum, inverses = sum+d.samples[i].Ratio, inverses+1/d.samples[i].Ratio
	}
	if d.wide {
		return float64(len(d.members)) / inverses
	}
	return sum / float64(len(d.members))
}

func (d data) grow(minLeaf, depth int) *Tree {
	t, mean := &Tree{Samples: len(d.members), Ratio: d.meanRatio()}, 0.0
	for _, i := range d.members {
		mean += d.targets[i]
	}
	mean /= float64(t.Samples)
	for _, i := range d.members {
		t.spread += (d.targets[i] - mean) * (d.targets[i] - mean)
	}
	if depth == 0 || t.Samples < 2*minLeaf {
		return t
	}
	if low := d.split(t, mean, minLeaf); low > 0 {
		below, above := d.divide(t.Feature, low)
		t.Low, t.High = below.grow(minLeaf, depth-1), above.grow(minLeaf, depth-1)
	}
	return t
}

// split gives t the split that gains most, the first of equals. It returns how many
// samples go low, or zero if no split gains anything.
func (d data) split(t *Tree, mean float64, minLeaf int) (low int) {
	const noise = 1e-12
	best, n := 0.0, t.Samples
	for f, order := range d.sorted {
		column := d.columns[f]
		sum := 0.0 // of the low side's differences from the mean; the high side's is its negative
		for k := 1; k <= n-minLeaf; k++ {
			sum += d.targets[order[k-1]] - mean
			below, above := column[order[k-1]], column[order[k]]
			if k < minLeaf || below == above {
				continue
			}
			if gain := sum * sum * float64(n) / (float64(k) * float64(n-k)); gain > best+noise {
				best, low = gain, k
				t.Feature, t.Threshold = f, min((below+above)/2, math.Nextafter(above, below))
			}
		}
	}
	return low
}
