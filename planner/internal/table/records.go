package table

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"loris/planner/internal/input"
)

// The limits on a file.
const (
	maxBytes    = 8 << 20
	maxRows     = 10_000
	maxColumns  = 32
	maxCells    = 1024 // in a line, empty ones too
	maxPreamble = 100  // lines above the header
)

// record is a row that is not empty.
type record struct {
	line  int
	cells []string
}

// sheet is a file's header and rows, as text.
type sheet struct {
	separator rune
	header    record
	rows      []record
}

func newReader(text string, separator rune) *csv.Reader {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.LazyQuotes, r.TrimLeadingSpace = separator, -1, true, separator != '\t'
	return r
}

// tidy trims cells, and drops the empty ones at the end.
func tidy(cells []string) []string {
	for i := range cells {
		cells[i] = strings.TrimFunc(cells[i], unicode.IsSpace)
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

func index(cells []string, name string) int {
	name = input.Fold(name)
	return slices.IndexFunc(cells, func(cell string) bool { return input.Fold(cell) == name })
}

// split finds the first line that has the wanted names, and reads the rows below it.
func split(text string, wanted []string) (*sheet, error) {
	var likeliest record
	most, number, offset := -1, 0, 0
	for line := range strings.Lines(text) {
		if number++; number > maxPreamble+1 {
			break
		}
		for _, separator := range ",;\t|" {
			if strings.Count(line, string(separator)) >= maxCells {
				return nil, input.Errorf(number, "the line has more than the limit of %d columns", maxColumns)
			}
			cells, _ := newReader(strings.TrimPrefix(line, "#"), separator).Read() // a title need not be CSV
			cells = tidy(cells)
			found := len(slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return index(cells, name) < 0 }))
			if found == len(wanted) {
				s := &sheet{separator: separator, header: record{number, cells}}
				return s, s.readRows(text[offset+len(line):])
			}
			if likeness := found*maxCells + len(cells); likeness > most {
				most, likeliest = likeness, record{number, cells}
			}
		}
		offset += len(line)
	}
	if len(likeliest.cells) == 0 {
		return nil, fmt.Errorf("there is no header in the first %d lines: the file needs one, and a row for each workload", maxPreamble)
	}
	missing := wanted[slices.IndexFunc(wanted, func(name string) bool { return index(likeliest.cells, name) < 0 })]
	return nil, input.Errorf(likeliest.line, "there is no column %s: this looks like the header, and has %.300s",
		input.Quote(missing), strings.Join(likeliest.cells, ", "))
}

func (s *sheet) readRows(text string) error {
	for r := newReader(text, s.separator); ; {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		line, _ := r.FieldPos(0)
		line += s.header.line
		switch cells = tidy(cells); {
		case s.isFiller(cells):
		case len(cells) > len(s.header.cells):
			return input.Errorf(line, "the row has %d values, and the header %d names: put a value that has %q in it in quotes",
				len(cells), len(s.header.cells), s.separator)
		case len(s.rows) == maxRows:
			return input.Errorf(line, "the file has more than the limit of %d rows", maxRows)
		default:
			s.rows = append(s.rows, record{line, cells})
		}
	}
}

// isFiller reports whether a row is no measurement: empty, a comment, the header
// again, or a summary of the others.
func (s *sheet) isFiller(cells []string) bool {
	if len(cells) == 0 || strings.HasPrefix(cells[0], "# ") || len(cells) == 1 && strings.ContainsAny(cells[0][:1], "#`") {
		return true
	}
	summaries := []string{"total", "totals", "grand_total", "sum", "average", "mean"}
	return slices.Contains(summaries, input.Fold(strings.TrimSuffix(cells[0], ":"))) || slices.EqualFunc(cells, s.header.cells, strings.EqualFold)
}

func (r record) cell(column int) string {
	if column >= len(r.cells) {
		return ""
	}
	return r.cells[column]
}
