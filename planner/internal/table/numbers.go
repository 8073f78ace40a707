package table

import (
	"regexp"
	"strings"

	"loris/planner/internal/input"
)

// notation is a way to write numbers.
type notation struct {
	pattern *regexp.Regexp // of the digits, and of what follows them
	plain   *strings.Replacer
}

// Spaces and apostrophes may group digits in either notation.
var (
	decimalPoint = notation{
		regexp.MustCompile(`^([-+]?(?:[1-9]\d{0,2}(?:[, '’\x{a0}\x{202f}]\d{3})+|\d*)(?:\.\d*)?)([^.,\d][^.,]*)?$`),
		strings.NewReplacer(",", "", " ", "", "'", "", "’", "", "\u00a0", "", "\u202f", ""),
	}
	decimalComma = notation{
		regexp.MustCompile(`^([-+]?(?:[1-9]\d{0,2}(?:[. '’\x{a0}\x{202f}]\d{3})+|\d*)(?:,\d*)?)([^.,\d][^.,]*)?$`),
		strings.NewReplacer(",", ".", ".", "", " ", "", "'", "", "’", "", "\u00a0", "", "\u202f", ""),
	}
)

func (n notation) read(cell string) (value float64, timed, ok bool) {
	// Spreadsheets mark a number that is to stay as it was typed as '12 or ="12".
	cell = strings.Trim(strings.Replace(cell, "−", "-", 1), `'="`)
	m := n.pattern.FindStringSubmatch(cell)
	if m == nil {
		return 0, false, false
	}
	return input.Any(n.plain.Replace(m[1]) + m[2])
}

// notation returns the one that the sheet's numbers are in. A number such as 1,116
// can be read in both, and then others must settle it.
func (s *sheet) notation() (notation, error) {
	type sighting struct {
		line int
		cell string
	}
	var point, comma, either sighting
	for _, row := range s.rows {
		for _, cell := range row.cells {
			if !strings.ContainsAny(cell, ".,") {
				continue
			}
			_, _, isPoint := decimalPoint.read(cell)
			switch _, _, isComma := decimalComma.read(cell); {
			case isPoint && !isComma && point.line == 0:
				point = sighting{row.line, cell}
			case isComma && !isPoint && comma.line == 0:
				comma = sighting{row.line, cell}
			// Between commas or tabs, nobody groups digits with points.
			case isPoint && isComma && either.line == 0 && (s.separator == ';' || strings.Contains(cell, ",")):
				either = sighting{row.line, cell}
			}
		}
	}
	switch {
	case point.line > 0 && comma.line > 0:
		return notation{}, input.Errorf(comma.line, "%s has a decimal comma, and %s on line %d a decimal point: use one of them throughout",
			input.Quote(comma.cell), input.Quote(point.cell), point.line)
	case comma.line > 0:
		return decimalComma, nil
	case point.line == 0 && either.line > 0:
		return notation{}, input.Errorf(either.line, "%s is ambiguous, since its mark may be a decimal one or separate thousands: "+
			"save the numbers without thousands separators, or with another number of decimals", input.Quote(either.cell))
	}
	return decimalPoint, nil
}
