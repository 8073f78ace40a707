package table

import (
	"io"
	"slices"
	"strings"

	"loris/planner/internal/input"
)

// Table is columns of equal length.
type Table struct {
	Columns []Column
	Lines   []int // of the rows, in the file
}

// Column holds either numbers or words.
type Column struct {
	Name    string // folded
	Numbers []float64
	Timed   bool     // the numbers were written as bandwidths or times
	Words   []string // folded
}

// Find returns the column that has a name, or nil.
func (t *Table) Find(name string) *Column {
	if i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == input.Fold(name) }); i >= 0 {
		return &t.Columns[i]
	}
	return nil
}

// Read reads a table that has at least the wanted columns, with numbers in them. It
// leaves out columns that are empty, and a first one without a name, which numbers the rows.
func Read(r io.Reader, wanted ...string) (*Table, error) {
	text, err := input.Text(r, maxBytes)
	if err != nil {
		return nil, err
	}
	s, err := split(text, wanted)
	if err != nil {
		return nil, err
	}
	if len(s.rows) == 0 {
		return nil, input.Errorf(s.header.line, "there are no rows below the header: add one for each workload")
	}
	style, err := s.notation()
	if err != nil {
		return nil, err
	}
	t := &Table{}
	for i, name := range s.header.cells {
		empty, needed := !slices.ContainsFunc(s.rows, func(r record) bool { return r.cell(i) != "" }), index(wanted, name) >= 0
		switch {
		case empty && !needed, name == "" && i == 0:
			continue
		case name == "":
			return nil, input.Errorf(s.header.line, "column %d has no name: give it one", i+1)
		case t.Find(name) != nil:
			return nil, input.Errorf(s.header.line, "two columns are named %s: rename one", input.Quote(name))
		case len(t.Columns) == maxColumns:
			return nil, input.Errorf(s.header.line, "there are more than the limit of %d columns", maxColumns)
		}
		column, err := s.column(i, style, needed)
		if err != nil {
			return nil, err
		}
		t.Columns = append(t.Columns, column)
	}
	for _, row := range s.rows {
		t.Lines = append(t.Lines, row.line)
	}
	return t, nil
}

// column reads a column as numbers if it must hold them, or if most of its values are.
func (s *sheet) column(i int, style notation, numeric bool) (Column, error) {
	c := Column{Name: input.Fold(s.header.cells[i])}
	var odd *record
	filled := 0
	for k, row := range s.rows {
		if row.cell(i) != "" {
			filled++
		}
		switch n, timed, ok := style.read(row.cell(i)); {
		case ok && n != 0 && timed != c.Timed && slices.ContainsFunc(c.Numbers, func(x float64) bool { return x != 0 }):
			return c, input.Errorf(row.line, "%s is %s, and only some of its values have a unit: give all of them one, or none", c.Name, input.Quote(row.cell(i)))
		case ok:
			c.Numbers, c.Timed = append(c.Numbers, n), c.Timed || timed
		case odd == nil:
			odd = &s.rows[k]
		}
	}
	switch {
	case odd == nil:
		return c, nil
	case !numeric && 2*len(c.Numbers) < filled:
		c.Numbers = nil
		for _, row := range s.rows {
			c.Words = append(c.Words, input.Fold(strings.TrimSuffix(row.cell(i), ".")))
		}
		return c, nil
	case odd.cell(i) == "":
		return c, input.Errorf(odd.line, "%s has no value: fill it in, or remove the row", c.Name)
	}
	return c, input.Errorf(odd.line, "%s is %s, which is not a number: correct it, or remove the row", c.Name, input.Quote(odd.cell(i)))
}
