package trace

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// separatorOf returns the commonest separator of a line, outside quotes.
func separatorOf(line string) string {
	return slices.MaxFunc([]string{",", ";", "\t", "|"}, func(a, b string) int {
		return cmp.Compare(len(split(line, a, nil)), len(split(line, b, nil)))
	})
}

// split appends the fields of a line, without their spaces and quotes. Unlike encoding/csv,
// it allows spaces around a quoted field, and quotes that are not closed.
func split(line, separator string, fields []string) []string {
	for more := true; more; {
		end := endOfQuotes(line)
		tail, rest, found := strings.Cut(line[end:], separator)
		field := strings.TrimSpace(line[:end+len(tail)])
		fields = append(fields, strings.TrimSpace(strings.Trim(field, `"`)))
		line, more = rest, found
	}
	return fields
}

// endOfQuotes returns where the quoted text at the start of a line ends, or 0 if there is none.
func endOfQuotes(line string) int {
	rest, quoted := strings.CutPrefix(strings.TrimLeft(line, " "), `"`)
	for quoted {
		_, after, closed := strings.Cut(rest, `"`)
		if !closed {
			return 0
		}
		rest, quoted = strings.CutPrefix(after, `"`) // a doubled quote stands for one
		if !quoted {
			return len(line) - len(rest)
		}
	}
	return 0
}

// numeric reports whether a field looks like a number.
func numeric(field string) bool {
	return strings.ContainsAny(field, "0123456789") && strings.Trim(field, "0123456789.,+-eE") == ""
}

// isComment tells a comment from a line that begins with a spreadsheet's error, such as #REF!.
func isComment(line string) bool {
	end := strings.IndexAny(line, ",;|\t ")
	failed := end > 0 && line[end] != ' ' && (strings.ContainsAny(line[end-1:end], "!?") || line[:end] == "#N/A")
	return strings.HasPrefix(strings.TrimSpace(line), "#") && !failed
}

// values converts the fields of one line, and remembers the first that is wrong.
type values struct{ err error }

func (v *values) reject(name, text, wanted string) {
	if v.err == nil {
		v.err = fmt.Errorf("the %s %.40q is not %s", name, text, wanted)
	}
}

// whole returns a number from 0 to a limit.
func (v *values) whole(name, text string, limit int64) int64 {
	// A spreadsheet may have added a fraction of zeros. Three zeros may be thousands instead.
	digits, fraction := text, ""
	if i := strings.IndexAny(text, ".,"); i >= 0 {
		digits, fraction = text[:i], text[i+1:]
	}
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || n < 0 || n > limit || len(fraction) > 2 || strings.Trim(fraction, "0") != "" {
		v.reject(name, text, fmt.Sprintf("a whole number from 0 to %d, in plain digits", limit))
		return 0
	}
	return n
}

// time returns a number that may have a decimal point or a decimal comma.
func (v *values) time(name, text string) float64 {
	t, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err != nil || !(t >= 0) || math.IsInf(t, 0) {
		v.reject(name, text, "a number from 0 up")
		return 0
	}
	return t
}

// write reports whether an operation is a write.
func (v *values) write(name, text string) bool {
	is := func(word string) bool { return strings.EqualFold(text, word) || strings.EqualFold(text, word[:1]) }
	if !is("read") && !is("write") {
		v.reject(name, text, "r, w, read or write")
	}
	return is("write")
}

// label returns the name of a host, a disk or a file.
func (v *values) label(name, text string) string {
	if text == "" || len(text) > maxName || text[0] == '#' || strings.ContainsFunc(text, unicode.IsControl) {
		v.reject(name, text, fmt.Sprintf("a name of 1 to %d printable bytes that does not begin with #", maxName))
	}
	return text
}
