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
	columns [][]float64
	members []int32
	sorted  [][]int32 // the members, by each feature
}

func newData(samples []Sample) data {
	d := data{samples: samples}
	for i, s := range samples {
		d.targets, d.members = append(d.targets, s.Ratio), append(d.members, int32(i))
	}
	lowest := slices.Min(d.targets)
	wide := slices.Max(d.targets) > wideRange*lowest
	for i := range d.targets {
		if d.targets[i] /= lowest; wide {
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

// only returns the members that pass a test, of which there are some number.
func (d data) only(count int, keep func(int32) bool) data {
	memory := make([]int32, 0, count*(1+len(d.sorted)))
	filter := func(list []int32) []int32 {
		start := len(memory)
		for _, i := range list {
			if keep(i) {
				memory = append(memory, i)
			}
		}
		return memory[start:]
	}
	d.members, d.sorted = filter(d.members), slices.Clone(d.sorted)
	for f := range d.sorted {
		d.sorted[f] = filter(d.sorted[f])
	}
	return d
}

// grow returns the full tree whose leaves have at least minLeaf samples.
func (d data) grow(minLeaf, depth int) *Tree {
	t, mean := &Tree{Samples: len(d.members)}, 0.0
	for _, i := range d.members {
		t.Ratio, mean = t.Ratio+d.samples[i].Ratio, mean+d.targets[i]
	}
	t.Ratio, mean = t.Ratio/float64(t.Samples), mean/float64(t.Samples)
	for _, i := range d.members {
		t.spread += (d.targets[i] - mean) * (d.targets[i] - mean)
	}
	if depth == 0 {
		return t
	}
	if low := d.split(t, mean, minLeaf); low > 0 {
		column := d.columns[t.Feature]
		t.Low = d.only(low, func(i int32) bool { return column[i] <= t.Threshold }).grow(minLeaf, depth-1)
		t.High = d.only(t.Samples-low, func(i int32) bool { return column[i] > t.Threshold }).grow(minLeaf, depth-1)
	}
	return t
}

// split gives t the split that gains most, the first of equals. It returns how many
// samples go low, or zero if no split gains anything.
func (d data) split(t *Tree, mean float64, minLeaf int) (low int) {
	const noise = 1e-12
	best, n := 0.0, t.Samples
	for f, order := range d.sorted {
		sum := 0.0 // of the low side's differences from the mean; the high side's is its negative
		for k := 1; k <= n-minLeaf; k++ {
			sum += d.targets[order[k-1]] - mean
			below, above := d.columns[f][order[k-1]], d.columns[f][order[k]]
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
