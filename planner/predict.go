package planner

import (
	"context"
	"fmt"
	"io"

	"loris/planner/internal/cart"
	"loris/planner/internal/input"
	"loris/planner/internal/relation"
)

// Relation says how performance on one system follows from that on another.
type Relation struct {
	Rows  int `json:"rows"`
	Folds int `json:"folds"` // of the cross-validation; as many as Rows if it left out one at a time
	// Model is "tree", or "constant" if no tree predicts better than that.
	Model string `json:"model"`
	// The errors are cross-validated means, relative to the real values.
	Error         float64  `json:"error_percent"` // of the model
	TreeError     float64  `json:"tree_error_percent"`
	ConstantError float64  `json:"constant_error_percent"`
	Rules         []Rule   `json:"rules"`
	Ignored       []string `json:"ignored"`    // columns of words that are too varied to learn from
	Prediction    *float64 `json:"prediction"` // nil if none was asked for
}

// Rule is a leaf of a tree.
type Rule struct {
	When  []string `json:"when"`
	Ratio float64  `json:"ratio"`
	Rows  int      `json:"rows"`
}

// Predict learns from CSV how the column to relates to the column from and all the
// others. If at has any NAME=VALUE, it predicts to for that workload.
func Predict(ctx context.Context, csv io.Reader, from, to string, at []string) (Relation, error) {
	if input.Fold(from) == input.Fold(to) {
		return Relation{}, fmt.Errorf("%w %q as both systems: name two columns", ErrRequest, from)
	}
	learnt, err := relation.Learn(ctx, csv, from, to)
	if err != nil {
		return Relation{}, err
	}
	r := Relation{
		Rows: learnt.Tree.Samples, Folds: learnt.Folds, Model: "tree", Ignored: append([]string{}, learnt.Ignored...),
		Error: 100 * learnt.TreeError, TreeError: 100 * learnt.TreeError, ConstantError: 100 * learnt.ConstantError,
	}
	if learnt.Tree.Low == nil {
		r.Model, r.Error = "constant", r.ConstantError
	}
	learnt.Leaves(func(when []string, leaf *cart.Tree) { r.Rules = append(r.Rules, Rule{when, leaf.Ratio, leaf.Samples}) })
	if len(at) > 0 {
		prediction, err := learnt.At(at)
		if err != nil {
			return Relation{}, fmt.Errorf("%w the workload: %w", ErrRequest, err)
		}
		r.Prediction = &prediction
	}
	return r, nil
}
