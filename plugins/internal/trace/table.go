package trace

import (
	"fmt"
	"math"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// column says where a value is in a row, and what it counts.
type column struct {
	name  string // "" if the table has no such column
	index int
	unit  unit
}

func (c column) exists() bool { return c.name != "" }

// layout has the column of each role.
type layout struct {
	format  string // its name, if the columns go by position
	columns [roles]column
}

func spc() layout {
	return layout{"SPC", [roles]column{
		diskRole:    {name: "ASU", index: 0},
		addressRole: {name: "LBA", index: 1, unit: unit{bytes: Sector}},
		sizeRole:    {name: "size", index: 2, unit: unit{bytes: 1}},
		opRole:      {name: "opcode", index: 3},
		timeRole:    {name: "timestamp", index: 4, unit: unit{perSecond: 1}},
	}}
}

func msr() layout {
	return layout{"MSR Cambridge", [roles]column{
		timeRole:    {name: "timestamp", index: 0, unit: unit{perSecond: ticksPerSecond}},
		hostRole:    {name: "hostname", index: 1},
		diskRole:    {name: "disk number", index: 2},
		opRole:      {name: "type", index: 3},
		addressRole: {name: "offset", index: 4, unit: unit{bytes: 1}},
		sizeRole:    {name: "size", index: 5, unit: unit{bytes: 1}},
	}}
}

// layoutByPosition returns the layout of a table without a header, given its first row.
func layoutByPosition(fields []string) layout {
	// MSR has a host and spells its types out, and its times are longer than any ASU.
	if len(fields) >= msr().width() && (!numeric(fields[1]) && len(fields[3]) > 1 || len(fields[0]) > 10) {
		return msr()
	}
	return spc()
}

// width returns how many fields a row needs.
func (l layout) width() (n int) {
	for _, c := range l.columns {
		if c.exists() {
			n = max(n, c.index+1)
		}
	}
	return n
}

// table parses rows of separated values.
type table struct {
	separator string
	layout    layout
	fields    []string

	begun      bool // the first row under this layout has been read
	namedDisks bool // its disk was a name, and not a number
}

func (t *table) parse(line string, to []Request) ([]Request, error) {
	if isComment(line) {
		t.takeHeader(strings.TrimLeft(line, "# "))
		return to, nil
	}
	t.fields = split(line, t.separator, t.fields[:0])
	r, err := t.request()
	if err == nil {
		return append(to, r), nil
	}
	// Where files have been joined, a header comes again, perhaps in another order.
	isHeader := t.takeHeader(line)
	if isHeader {
		return to, nil
	}
	return to, err
}

func (*table) flush() []Request { return nil }

// takeHeader goes by a line from now on, if it is a complete header.
func (t *table) takeHeader(line string) bool {
	l, err := headerOf(line, 0).layout()
	if err != nil {
		return false
	}
	*t = table{separator: separatorOf(line), layout: l}
	return true
}

func (t *table) request() (Request, error) {
	if width := t.layout.width(); len(t.fields) < width {
		return Request{}, fmt.Errorf("it has %d of the %d fields", len(t.fields), width)
	}
	if !t.begun {
		t.begin()
	}
	var v values
	var r Request
	c := &t.layout.columns
	r.Disk = t.disk(&v)
	r.Offset = t.bytes(&v, c[addressRole], maxOffset)
	r.Bytes = t.bytes(&v, c[sizeRole], maxRequest)
	r.Write = v.write(c[opRole].name, t.text(c[opRole]))
	r.Seconds = t.seconds(&v, c[timeRole])
	if c[fileSizeRole].exists() {
		r.FileSize = t.bytes(&v, c[fileSizeRole], math.MaxInt64)
	}
	return r, v.err
}

func (t *table) text(c column) string { return t.fields[c.index] }

// begin learns from the first row what the header has left open.
func (t *table) begin() {
	t.begun = true
	disk, time := t.layout.columns[diskRole], &t.layout.columns[timeRole]
	t.namedDisks = t.layout.format == "" && disk.exists() && !strings.EqualFold(disk.name, "ASU") && strings.Trim(t.text(disk), "0123456789.") != ""
	if time.unit.perSecond == 0 {
		var v values // the row's own conversion reports a bad value
		time.unit.perSecond = resolutionOf(v.time(time.name, t.text(*time)))
	}
}

// resolutionOf returns the units in a second of a timestamp. It takes the timestamp for
// seconds, unless that would be thousands of years: then it is a date in a finer unit.
func resolutionOf(timestamp float64) float64 {
	switch {
	case timestamp < 1e11:
		return 1
	case timestamp < 1e14:
		return 1e3
	case timestamp < 1e17:
		return 1e6
	case timestamp < 5e17:
		return ticksPerSecond // since 1601
	}
	return 1e9
}

func (t *table) disk(v *values) (d Disk) {
	host, disk := t.layout.columns[hostRole], t.layout.columns[diskRole]
	if host.exists() {
		d.Name = norm.NFC.String(strings.ToLower(v.label(host.name, t.text(host))))
	}
	switch {
	case t.namedDisks:
		d.Name += "\x00" + v.label(disk.name, t.text(disk))
	case disk.exists():
		d.Number = v.whole(disk.name, t.text(disk), math.MaxInt32)
	}
	return d
}

func (t *table) bytes(v *values, c column, limit int64) int64 {
	return c.unit.bytes * v.whole(c.name, t.text(c), limit/c.unit.bytes)
}

func (t *table) seconds(v *values, c column) float64 {
	text := t.text(c)
	count := v.time(c.name, text)
	if c.unit.perSecond == ticksPerSecond && count != math.Trunc(count) {
		v.reject(c.name, text, "a whole number of ticks of 100 ns (for seconds, name the column time_s)")
	}
	return count / c.unit.perSecond
}
