package relation

import (
	"fmt"
	"slices"
	"strings"

	"loris/planner/internal/input"
	"loris/planner/internal/table"
)

// value is what a workload has in a column.
type value struct {
	number float64
	word   string
}

// At predicts the second system's performance for a workload, given as NAME=VALUE.
// It needs the first system's, and the features that the workload's rule asks for.
func (r *Relation) At(settings []string) (float64, error) {
	values := map[*table.Column]value{}
	for _, setting := range settings {
		column, v, err := r.parse(setting)
		if err != nil {
			return 0, err
		}
		if _, twice := values[column]; twice {
			return 0, fmt.Errorf("%s is given twice", column.Name)
		}
		values[column] = v
	}
	if values[r.from].number <= 0 {
		return 0, fmt.Errorf("the prediction is a multiple of its performance on the first system: add %s=VALUE, above zero", r.from.Name)
	}
	t := r.Tree
	for t.Low != nil {
		f := r.features[t.Feature]
		v, given := values[f.column]
		if !given {
			return 0, fmt.Errorf("its ratio depends on %s: add %[1]s=VALUE", f.column.Name)
		}
		if f.column.Words != nil {
			v.number = truth(v.word == f.word)
		}
		t = t.Side(v.number)
	}
	return t.Ratio * values[r.from].number, nil
}

func (r *Relation) parse(setting string) (*table.Column, value, error) {
	name, text, ok := strings.Cut(setting, "=")
	column := r.table.Find(name)
	switch {
	case !ok:
		return nil, value{}, fmt.Errorf("%s is not NAME=VALUE: put commas between those, and write decimals with a point", input.Quote(setting))
	case column == r.to:
		return nil, value{}, fmt.Errorf("%s is what is predicted: leave it out", column.Name)
	case column == nil:
		var names []string
		for _, f := range r.features {
			names = append(names, f.column.Name)
		}
		return nil, value{}, fmt.Errorf("there is no column %s: use %s", input.Quote(name), strings.Join(slices.Compact(names), ", "))
	case column.Words == nil:
		n, timed, ok := input.Any(text)
		if !ok || n != 0 && timed != column.Timed {
			return nil, value{}, fmt.Errorf("%s is %s: give a number, with a unit only if its column has units", column.Name, input.Quote(text))
		}
		return column, value{number: n}, nil
	case !slices.Contains(column.Words, input.Fold(text)) && !slices.Contains(r.Ignored, column.Name):
		return nil, value{}, fmt.Errorf("no row has %s as %s: use %s", input.Quote(text), column.Name, strings.Join(distinct(column.Words), ", "))
	}
	return column, value{word: input.Fold(text)}, nil
}
