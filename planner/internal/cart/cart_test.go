package cart

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"testing"
)

// lustre returns Tables 2 and 3 of Zhao, March, Dong and See, "Evaluation of a
// Performance Model of Lustre File System", with the first few of the features
// threads, objects and bandwidth on one server.
func lustre(features int) (samples []Sample) {
	one := []float64{381, 404, 407, 389, 659, 688, 671, 646, 590, 820, 837, 782, 598, 884, 827, 848, 837, 915, 888, 893}
	two := []float64{430, 492, 441, 425, 622, 702, 657, 643, 728, 803, 816, 754, 846, 942, 922, 869, 817, 937, 1116, 1006}
	for i := range one {
		samples = append(samples, Sample{[]float64{float64(int(8) << (i / 4)), float64(int(1) << (i % 4)), one[i]}[:features], two[i] / one[i]})
	}
	return samples
}

func learn(t *testing.T, samples []Sample) Model {
	t.Helper()
	m, err := Learn(t.Context(), samples)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func (t *Tree) leaves() int {
	if t.Low == nil {
		return 1
	}
	return t.Low.leaves() + t.High.leaves()
}

func TestThePapersExample(t *testing.T) {
	tree := newData([]Sample{{[]float64{8, 1}, 1.13}, {[]float64{16, 2}, 1.02}, {[]float64{32, 1}, 1.23}, {[]float64{64, 2}, 1.06}}).tree(nil, 1)
	if tree.Feature != 1 || tree.Threshold != 1.5 {
		t.Errorf("the first split is feature %d <= %g", tree.Feature, tree.Threshold)
	}
	ratio := tree.Predict([]float64{8, 2})
	if miss := 100 * (Sample{Ratio: 446.0 / 414}).miss(ratio); ratio != 1.02 || math.Abs(miss-5.32) > 0.005 {
		t.Errorf("the ratio is %g, which is %.3f%% off", ratio, miss)
	}
}

func TestUnprunedErrorsOnLustre(t *testing.T) {
	for features, want := range map[int]float64{0: 8.94, 2: 10.72, 3: 6.75} {
		d, got := newData(lustre(features)), 0.0
		for _, part := range d.folds() {
			s := d.samples[part[0]]
			got += 100 * s.miss(d.tree(part, 3).Predict(s.Features)) / float64(len(d.samples))
		}
		if math.Abs(got-want) > 0.005 {
			t.Errorf("with %d features the error is %.3f%%, not %.2f%%", features, got, want)
		}
	}
}

func TestATreeMustEarnItsPlace(t *testing.T) {
	if m := learn(t, lustre(3)); m.Tree.Low == nil || m.TreeError >= m.ConstantError {
		t.Errorf("with the first system's bandwidth, got %+v", m)
	}
	if m := learn(t, lustre(2)); m.Tree.Low != nil || m.TreeError < m.ConstantError {
		t.Errorf("without the first system's bandwidth, got %+v", m)
	}
}

// noisy returns samples of two features, of which at most the first matters.
func noisy(seed uint64, n int, ratio func(x float64) float64) (samples []Sample) {
	rng := rand.New(rand.NewPCG(seed, 0))
	for range n {
		x := rng.Float64()
		samples = append(samples, Sample{[]float64{x, rng.Float64()}, ratio(x) * (0.9 + 0.2*rng.Float64())})
	}
	return samples
}

func TestPruningKeepsStepsAndDropsNoise(t *testing.T) {
	for seed := range uint64(5) {
		m := learn(t, noisy(seed, 400, func(x float64) float64 { return math.Pow(10, math.Floor(3*x)) }))
		if n := m.Tree.leaves(); n < 3 || n > 8 || math.Abs(m.Tree.Predict([]float64{0.5, 0.5})-10) > 0.5 {
			t.Errorf("seed %d: three steps gave %d leaves", seed, n)
		}
		if m = learn(t, noisy(seed, 400, func(float64) float64 { return 2 })); m.TreeError < 0.97*m.ConstantError {
			t.Errorf("seed %d: a tree claims to predict noise: %+v", seed, m)
		}
	}
}

// cheapest returns the least error plus strength for each leaf, over all prunings.
func (t *Tree) cheapest(strength float64) float64 {
	if t.Low == nil {
		return t.spread + strength
	}
	return min(t.spread+strength, t.Low.cheapest(strength)+t.High.cheapest(strength))
}

func (t *Tree) cost(strength float64) float64 {
	if t.Low == nil {
		return t.spread + strength
	}
	return t.Low.cost(strength) + t.High.cost(strength)
}

func TestPruningIsOptimalAtEveryStrength(t *testing.T) {
	tree := newData(noisy(1, 300, math.Exp)).tree(nil, 1)
	for _, strength := range strengths(tree.appraise()) {
		want := tree.cheapest(strength)
		if tree.prune(strength); math.Abs(tree.cost(strength)-want) > 1e-9 {
			t.Fatalf("at strength %g the tree costs %g, and could cost %g", strength, tree.cost(strength), want)
		}
	}
	if tree.leaves() < 2 {
		t.Error("the first split has gone")
	}
}

func TestLearningCanBeInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Learn(ctx, lustre(3)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
