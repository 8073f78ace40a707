package cart

import (
	"context"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
)

const (
	// MinSamples is the fewest that can be learnt from.
	MinSamples = 2
	// Cross-validation leaves out one sample at a time up to leaveOneOut, a tenth at a
	// time up to plenty, and beyond that a fifth.
	leaveOneOut = 50
	plenty      = 250
	// Fewer samples than this cannot tell one pruning from another.
	handful = 6
)

// Model is what was learnt from some samples.
type Model struct {
	// Tree is a single leaf, the constant ratio, unless a tree predicts better.
	Tree *Tree
	// TreeError and ConstantError are cross-validated. The samples that are left out
	// have no say in the pruning either.
	TreeError, ConstantError float64
	Folds                    int
}

// Learn learns from at least [MinSamples] samples. It fails only if ctx ends.
func Learn(ctx context.Context, samples []Sample) (Model, error) {
	d := newData(samples)
	parts := d.folds()
	treeErrors, constantErrors := make([]float64, len(parts)), make([]float64, len(parts))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for k, part := range parts {
		group.Go(func() error {
			tree := d.without(part).fit(ctx)
			for _, i := range part {
				treeErrors[k] += samples[i].miss(tree.Predict(samples[i].Features))
				constantErrors[k] += samples[i].miss(tree.Ratio)
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return Model{}, err
	}
	m := Model{Tree: d.fit(ctx), Folds: len(parts)}
	for k := range parts {
		m.TreeError += treeErrors[k] / float64(len(samples))
		m.ConstantError += constantErrors[k] / float64(len(samples))
	}
	if m.TreeError >= m.ConstantError {
		m.Tree.prune(math.Inf(1))
	}
	return m, ctx.Err()
}

func (s Sample) miss(predicted float64) float64 { return math.Abs(predicted-s.Ratio) / s.Ratio }

// folds deals the members into parts. The shuffle keeps a table's regular order from
// putting all of one kind of row in one part.
func (d data) folds() [][]int32 {
	order, count := slices.Clone(d.members), len(d.members)
	if len(d.samples) > leaveOneOut {
		if count = 10; len(d.samples) > plenty {
			count = 5
		}
		rand.New(rand.NewPCG(0, 0)).Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	}
	parts := make([][]int32, count)
	for k, i := range order {
		parts[k%count] = append(parts[k%count], i)
	}
	return parts
}

// fit grows a tree, and prunes it as far as predicts unseen members best. It leaves
// at least the first split, since Learn weighs that against the constant.
func (d data) fit(ctx context.Context) *Tree {
	// Leaves of three keep one odd run from making a rule, where there are runs enough.
	// Over a wide range, runs differ from their neighbours by more than their noise.
	minLeaf := min(3, 1+len(d.samples)/handful)
	if d.wide {
		minLeaf = 2
	}
	tree := d.tree(nil, minLeaf)
	candidates := strengths(tree.appraise())
	if len(candidates) == 1 || len(d.samples) < handful {
		return tree
	}
	misses := make([]float64, len(candidates))
	for _, part := range d.folds() {
		if ctx.Err() != nil {
			break
		}
		trial := d.tree(part, minLeaf)
		trial.appraise()
		for _, i := range part {
			// A weaker pruning ends further down the same path.
			s, at := d.samples[i], trial
			for k, strength := range slices.Backward(candidates) {
				at = at.leaf(s.Features, strength)
				misses[k] += s.miss(at.Ratio)
			}
		}
	}
	best := 0
	for k := range misses {
		if misses[k] <= misses[best] {
			best = k
		}
	}
	tree.prune(candidates[best])
	return tree
}
