package cart

import (
	"cmp"
	"math"
	"slices"
)

// cut is a step in pruning: at some strength, some splits go and the error grows.
type cut struct {
	strength float64
	splits   int
	loss     float64
}

// appraise sets the worth of every split, and returns the steps by which the tree
// shrinks to a leaf, the weakest first. A split goes at the strength that equals the
// error it saves for each split that is still beneath it, itself included.
func (t *Tree) appraise() []cut {
	if t.Low == nil {
		return nil
	}
	cuts := append(t.Low.appraise(), t.High.appraise()...)
	slices.SortFunc(cuts, func(a, b cut) int { return cmp.Compare(a.strength, b.strength) })
	own := cut{splits: 1, loss: t.spread - t.Low.spread - t.High.spread}
	for own.strength = own.loss; len(cuts) > 0 && cuts[len(cuts)-1].strength >= own.strength; cuts = cuts[:len(cuts)-1] {
		own.splits, own.loss = own.splits+cuts[len(cuts)-1].splits, own.loss+cuts[len(cuts)-1].loss
		own.strength = own.loss / float64(own.splits)
	}
	t.worth = own.strength
	return append(cuts, own)
}

// strengths returns one strength for each size that pruning can give a tree, in order.
func strengths(cuts []cut) []float64 {
	list := []float64{0}
	for i := 1; i < len(cuts); i++ {
		list = append(list, math.Sqrt(max(0, cuts[i-1].strength*cuts[i].strength)))
	}
	return list
}

// prune turns the splits that are worth no more than a strength into leaves.
func (t *Tree) prune(strength float64) {
	if t.worth <= strength {
		t.Low, t.High = nil, nil
	} else if t.Low != nil {
		t.Low.prune(strength)
		t.High.prune(strength)
	}
}
