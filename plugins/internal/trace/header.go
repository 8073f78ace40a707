package trace

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// role is what a column holds.
type role uint8

const (
	hostRole role = iota
	diskRole
	addressRole
	sizeRole
	opRole
	timeRole
	fileSizeRole
	roles
	noRole = roles
)

// String names the role as a header could.
func (r role) String() string {
	return [...]string{"hostname", "disk", "LBA or offset", "size", "opcode", "timestamp", "file size", "other"}[r]
}

// ticksPerSecond is the resolution of Windows' clock, which MSR Cambridge traces use.
const ticksPerSecond = 1e7

// unit is what a header says that its column counts. At most one field is not zero.
type unit struct {
	bytes     int64
	perSecond float64
}

func unitOf(word string) unit {
	switch word {
	case "b", "byte", "bytes":
		return unit{bytes: 1}
	case "sector", "sectors", "lba":
		return unit{bytes: Sector}
	case "kb", "kib":
		return unit{bytes: 1 << 10}
	case "s", "sec", "secs", "seconds":
		return unit{perSecond: 1}
	case "ms", "msec", "milliseconds":
		return unit{perSecond: 1e3}
	case "us", "µs", "μs", "usec", "microseconds":
		return unit{perSecond: 1e6}
	case "ticks":
		return unit{perSecond: ticksPerSecond}
	case "ns", "nsec", "nanoseconds":
		return unit{perSecond: 1e9}
	}
	return unit{}
}

// roleOf returns the role of a name that is in lower case and has only its letters and digits.
func roleOf(name string) role {
	switch name {
	case "host", "hostname", "server":
		return hostRole
	case "asu", "disk", "disknumber", "disknum", "diskno", "diskid", "device", "deviceid", "dev", "volume", "volumeid", "lun", "file", "filename":
		return diskRole
	case "lba", "startlba", "sector", "startsector", "offset", "byteoffset", "iooffset":
		return addressRole
	case "size", "iosize", "requestsize", "length", "len", "bytes", "sectors":
		return sizeRole
	case "opcode", "op", "operation", "type", "iotype", "optype", "requesttype", "rw", "readwrite", "direction":
		return opRole
	case "timestamp", "time", "ts", "arrivaltime", "seconds", "ticks":
		return timeRole
	case "filesize":
		return fileSizeRole
	}
	return noRole
}

// heading is one cell of a header.
type heading struct {
	text string
	name string // as roleOf takes it
	role role
	unit unit
}

// headingOf reads a name that may end with a unit, such as "Size (KB)" or "time_in_ms".
func headingOf(text string) heading {
	words := strings.FieldsFunc(strings.ToLower(text), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	h := heading{text: text, name: strings.Join(words, "")}
	h.role = roleOf(h.name)
	if len(words) == 0 {
		return h
	}
	last := len(words) - 1
	h.unit = unitOf(words[last])
	switch {
	case h.role == noRole && h.unit != unit{}:
		h.role = roleOf(strings.TrimSuffix(strings.Join(words[:last], " "), " in"))
		if h.role == noRole {
			h.role = roleOf(strings.Join(words[:last], ""))
		}
	case h.name == "startlba" || h.name == "startsector":
		h.unit = unit{bytes: Sector}
	case h.name == "byteoffset":
		h.unit = unit{bytes: 1}
	}
	return h
}

// header is a line that may name the columns of a table.
type header struct {
	line     int
	headings []heading
}

func headerOf(line string, number int) header {
	h := header{line: number}
	for _, text := range split(line, separatorOf(line), nil) {
		h.headings = append(h.headings, headingOf(text))
	}
	return h
}

func (h header) count(match func(heading) bool) (n int) {
	for _, c := range h.headings {
		if match(c) {
			n++
		}
	}
	return n
}

func (h header) known() int { return h.count(func(c heading) bool { return c.role != noRole }) }

func (h header) named() int { return h.count(func(c heading) bool { return c.name != "" }) }

// exists tells a header from a title: it has some known names, or as many as SPC has columns.
func (h header) exists() bool { return h.known() >= 2 || h.named() >= 5 }

func (h header) complete() bool {
	_, err := h.layout()
	return err == nil
}

// onlyUnits reports whether the line is a row of units, as may stand under a header.
func (h header) onlyUnits() bool {
	units := h.count(func(c heading) bool { return unitOf(c.name) != unit{} && c.name != "lba" })
	return units > 0 && 2*units >= h.named()
}

func (h header) withUnits(units header) header {
	for i := range min(len(h.headings), len(units.headings)) {
		if u := unitOf(units.headings[i].name); u != (unit{}) {
			h.headings[i].unit = u
		}
	}
	return h
}

// layout finds each column by its name. It refuses a header that would need a guess.
func (h header) layout() (layout, error) {
	var l layout
	for i, c := range h.headings {
		if c.role == noRole {
			continue
		}
		if other := l.columns[c.role]; other.exists() {
			return layout{}, fmt.Errorf("the columns %.40q and %.40q both give the %v: rename or remove one", other.name, c.text, c.role)
		}
		l.columns[c.role] = column{name: c.text, index: i, unit: c.unit}
	}
	h.findUnnamedDisk(&l)
	for _, r := range []role{addressRole, sizeRole, opRole, timeRole} {
		if !l.columns[r].exists() {
			return layout{}, fmt.Errorf("its format is unknown: the header has no column for the %v: "+
				"name the columns ASU, LBA (in sectors) or offset (in bytes), size, opcode and timestamp", r)
		}
	}
	if err := h.completeUnits(&l); err != nil {
		return layout{}, err
	}
	return l, nil
}

// findUnnamedDisk takes a column with an unknown name for the host or the disk, if it stands
// where SPC or MSR Cambridge has that, and the other columns do too.
func (h header) findUnnamedDisk(l *layout) {
	for _, standard := range []layout{spc(), msr()} {
		same := func(r role) bool { return l.columns[r].exists() && l.columns[r].index == standard.columns[r].index }
		if !same(addressRole) || !same(sizeRole) || !same(opRole) {
			continue
		}
		for _, r := range []role{hostRole, diskRole} {
			c := standard.columns[r]
			if c.exists() && !l.columns[r].exists() && h.headings[c.index].role == noRole && h.headings[c.index].name != "" {
				l.columns[r] = c
			}
		}
	}
}

// completeUnits gives each column that states no unit the usual one.
func (h header) completeUnits(l *layout) error {
	address, size, time := &l.columns[addressRole], &l.columns[sizeRole], &l.columns[timeRole]
	if address.unit.perSecond != 0 || size.unit.perSecond != 0 || time.unit.bytes != 0 {
		return fmt.Errorf("a unit does not suit its column among %.40q, %.40q and %.40q: correct the header", address.name, size.name, time.name)
	}
	// SPC's address counts sectors, and an offset counts bytes.
	isSPC := slices.ContainsFunc(h.headings, func(c heading) bool { return c.name == "asu" })
	if isSPC && address.unit.bytes == 0 {
		return fmt.Errorf("the column %.40q may count bytes or sectors: name it offset_bytes or LBA", address.name)
	}
	address.unit.bytes, size.unit.bytes = max(1, address.unit.bytes), max(1, size.unit.bytes)
	fileSize := &l.columns[fileSizeRole]
	fileSize.unit.bytes = max(1, fileSize.unit.bytes)
	if isMSR := l.columns[hostRole].exists() && address.unit.bytes == 1; isMSR && time.unit.perSecond == 0 {
		time.unit.perSecond = ticksPerSecond
	}
	return nil
}
