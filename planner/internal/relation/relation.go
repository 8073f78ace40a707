package relation

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"loris/planner/internal/cart"
	"loris/planner/internal/input"
	"loris/planner/internal/table"
)

const (
	// maxWords is the most that a column has if it names kinds, and not single runs.
	maxWords    = 16
	maxFeatures = 64
)

// feature is a column of numbers, or whether a column has a certain word.
type feature struct {
	column *table.Column
	word   string
}

func (f feature) of(row int) float64 {
	if f.column.Words == nil {
		return f.column.Numbers[row]
	}
	return truth(f.column.Words[row] == f.word)
}

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

// Relation is a model, and the meaning of its features.
type Relation struct {
	cart.Model
	Ignored []string // columns

	table    *table.Table
	from, to *table.Column
	features []feature
}

// Learn reads CSV, and learns the ratio of the column to to the column from.
func Learn(ctx context.Context, csv io.Reader, from, to string) (*Relation, error) {
	t, err := table.Read(csv, from, to)
	if err != nil {
		return nil, err
	}
	if len(t.Lines) < cart.MinSamples {
		return nil, errors.New("one row is too few to learn from and to test on: add more workloads")
	}
	r := &Relation{table: t, from: t.Find(from), to: t.Find(to)}
	if r.chooseFeatures(); len(r.features) > maxFeatures {
		return nil, fmt.Errorf("the columns and their different words are more than the limit of %d features: remove some columns", maxFeatures)
	}
	samples := make([]cart.Sample, len(t.Lines))
	for row, line := range t.Lines {
		for _, c := range []*table.Column{r.from, r.to} {
			if c.Numbers[row] < 1/input.Largest {
				return nil, input.Errorf(line, "%s is %g, and a ratio needs performance above zero: correct it, or remove the row", c.Name, c.Numbers[row])
			}
		}
		samples[row].Ratio = r.to.Numbers[row] / r.from.Numbers[row]
		for _, f := range r.features {
			samples[row].Features = append(samples[row].Features, f.of(row))
		}
	}
	r.Model, err = cart.Learn(ctx, samples)
	return r, err
}

// chooseFeatures takes every column but the one to predict. The first of equal splits
// wins, so the order is by name, with the first system's performance last.
func (r *Relation) chooseFeatures() {
	for i := range r.table.Columns {
		c := &r.table.Columns[i]
		switch words := distinct(c.Words); {
		case c == r.from || c == r.to:
		case c.Words == nil:
			r.features = append(r.features, feature{column: c})
		case len(words) > maxWords || len(words) == len(c.Words):
			r.Ignored = append(r.Ignored, c.Name)
		default:
			for _, word := range words {
				r.features = append(r.features, feature{c, word})
			}
		}
	}
	slices.SortStableFunc(r.features, func(a, b feature) int { return strings.Compare(a.column.Name, b.column.Name) })
	r.features = append(r.features, feature{column: r.from})
}

func distinct(words []string) []string { return slices.Compact(slices.Sorted(slices.Values(words))) }

// span is the values of a feature that lead to a leaf: above low, and up to high.
type span struct {
	feature   int
	low, high float64
}

// Leaves visits each leaf with the conditions that lead to it.
func (r *Relation) Leaves(visit func(when []string, leaf *cart.Tree)) { r.descend(r.Tree, nil, visit) }

func (r *Relation) descend(t *cart.Tree, path []span, visit func([]string, *cart.Tree)) {
	if t.Low == nil {
		when := []string{}
		for _, s := range path {
			when = append(when, r.condition(s))
		}
		visit(when, t)
		return
	}
	i := slices.IndexFunc(path, func(s span) bool { return s.feature == t.Feature })
	if i < 0 {
		i, path = len(path), append(slices.Clip(path), span{t.Feature, math.Inf(-1), math.Inf(1)})
	}
	low, high := slices.Clone(path), slices.Clone(path)
	low[i].high, high[i].low = t.Threshold, t.Threshold
	r.descend(t.Low, low, visit)
	r.descend(t.High, high, visit)
}

func (r *Relation) condition(s span) string {
	number := func(x float64) string { return strconv.FormatFloat(x, 'g', 12, 64) }
	switch f := r.features[s.feature]; {
	case f.column.Words != nil && math.IsInf(s.high, 1):
		return fmt.Sprintf("%s is %q", f.column.Name, f.word)
	case f.column.Words != nil:
		return fmt.Sprintf("%s is not %q", f.column.Name, f.word)
	case math.IsInf(s.low, -1):
		return f.column.Name + " <= " + number(s.high)
	case math.IsInf(s.high, 1):
		return f.column.Name + " > " + number(s.low)
	default:
		return number(s.low) + " < " + f.column.Name + " <= " + number(s.high)
	}
}
