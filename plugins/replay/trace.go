package replay

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"loris/file"
)

const (
	sector = 512
	// maxHeadings is how many lines without a number may come before the requests.
	maxHeadings = 4
	maxLine     = 1 << 16
	maxRequest  = 1 << 32
	maxOffset   = 1 << 60
	// ticks is the number of MSR's units of time in a second.
	ticks = 1e7
)

// disk is an ASU of an SPC trace, or a host's disk in an MSR one.
type disk struct {
	host   string
	number int64
}

func (d disk) compare(other disk) int {
	return cmp.Or(cmp.Compare(d.host, other.host), cmp.Compare(d.number, other.number))
}

// request is a line of a trace.
type request struct {
	disk          disk
	offset, bytes int64
	write         bool
	seconds       float64
}

// format reads the fields of a line.
type format struct {
	columns []string
	parse   func(*fields) request
}

func spc() format {
	return format{[]string{"ASU", "LBA", "size", "opcode", "timestamp"}, func(f *fields) request {
		return request{disk{number: f.whole(0, math.MaxInt32)}, sector * f.whole(1, maxOffset/sector), f.whole(2, maxRequest), f.write(3), f.time(4)}
	}}
}

func msr() format {
	return format{[]string{"timestamp", "hostname", "disk number", "type", "offset", "size"}, func(f *fields) request {
		return request{disk{strings.ToLower(f.text[1]), f.whole(2, math.MaxInt32)}, f.whole(4, maxOffset), f.whole(5, maxRequest), f.write(3), f.time(0) / ticks}
	}}
}

// fields are those of one line, and the first thing that is wrong with them.
type fields struct {
	text    []string
	columns []string
	err     error
}

func (f *fields) require(ok bool, i int, what string) {
	if !ok && f.err == nil {
		f.err = fmt.Errorf("the %s %.40q is not %s", f.columns[i], f.text[i], what)
	}
}

func (f *fields) whole(i int, limit int64) int64 {
	// A spreadsheet may have given the number a fraction of zeros.
	digits, fraction, _ := strings.Cut(f.text[i], ".")
	n, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || n < 0 || n > limit || len(fraction) > 2 || strings.Trim(fraction, "0") != "" {
		f.require(false, i, fmt.Sprintf("a whole number from 0 to %d", limit))
	}
	return n
}

func (f *fields) time(i int) float64 {
	t, err := strconv.ParseFloat(strings.Replace(f.text[i], ",", ".", 1), 64)
	f.require(err == nil && t >= 0 && !math.IsInf(t, 0), i, "a number from 0 up")
	return t
}

func (f *fields) write(i int) bool {
	is := func(word string) bool {
		return strings.EqualFold(f.text[i], word) || strings.EqualFold(f.text[i], word[:1])
	}
	f.require(is("read") || is("write"), i, "r, w, read or write")
	return is("write")
}

// split cuts a line at a separator, and takes spaces and quotes off the fields.
func (f *fields) split(line, separator string) {
	f.text = f.text[:0]
	for field := range strings.SplitSeq(line, separator) {
		f.text = append(f.text, strings.TrimSpace(strings.Trim(strings.TrimSpace(field), `"`)))
	}
}

func numeric(field string) bool { return field != "" && strings.Trim(field, "0123456789.,+-eE") == "" }

// comment tells one from a line that begins with a spreadsheet's error, such as #REF!.
func comment(line string) bool {
	end := strings.IndexAny(line, ",;\t ")
	failed := end > 0 && line[end] != ' ' && (strings.ContainsAny(line[end-1:end], "!?") || line[:end] == "#N/A")
	return line[0] == '#' && !failed
}

// parser learns a trace's format from its first request.
type parser struct {
	fields
	separator string
	format    *format
	headings  int
	heading   string // the last, which comes again where files have been joined
}

// parse returns a line's request, if it has one.
func (p *parser) parse(line string) (_ request, ok bool, _ error) {
	line = strings.TrimSpace(strings.TrimPrefix(line, "\ufeff"))
	if strings.Trim(line, ",;\t\" \x1a") == "" || comment(line) || line == p.heading {
		return request{}, false, nil
	}
	if p.format == nil {
		p.separator = slices.MaxFunc([]string{",", ";", "\t"}, func(a, b string) int {
			return cmp.Compare(strings.Count(line, a), strings.Count(line, b))
		})
	}
	p.split(line, p.separator)
	if p.format == nil {
		if !slices.ContainsFunc(p.text, numeric) && p.headings < maxHeadings {
			p.headings, p.heading = p.headings+1, line
			return request{}, false, nil
		}
		f := spc()
		// MSR has a host and spells its types out, and its times are longer than any ASU.
		if len(p.text) > len(f.columns) && (!numeric(p.text[1]) && len(p.text[3]) > 1 || len(p.text[0]) > 10) {
			f = msr()
		}
		p.format, p.columns = &f, f.columns
	}
	if len(p.text) < len(p.columns) {
		return request{}, false, fmt.Errorf("it has %d of the %d fields %s", len(p.text), len(p.columns), strings.Join(p.columns, ", "))
	}
	r := p.format.parse(&p.fields)
	return r, p.err == nil, p.err
}

// text undoes gzip and UTF-16, and drops a byte-order mark.
func text(raw io.Reader) (io.Reader, error) {
	buffered := bufio.NewReaderSize(raw, maxLine)
	var plain io.Reader = buffered
	switch magic, _ := buffered.Peek(4); {
	case bytes.HasPrefix(magic, []byte{0x1f, 0x8b}):
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, fmt.Errorf("its gzip header is damaged: %w", err)
		}
		plain = unzipped
	case slices.Contains([]string{"BZh9", "\xfd7zX", "\x28\xb5\x2f\xfd", "PK\x03\x04"}, string(magic)):
		return nil, fmt.Errorf("%w trace: it is packed with something other than gzip: unpack it first", file.ErrInvalid)
	}
	return transform.NewReader(plain, unicode.BOMOverride(transform.Nop)), nil
}

// splitLines ends a line at LF, CRLF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, _ error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0 || data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}

// scan visits the requests of a trace.
func scan(raw io.Reader, visit func(request)) error {
	plain, err := text(raw)
	if err != nil {
		return err
	}
	lines := bufio.NewScanner(plain)
	lines.Buffer(make([]byte, maxLine), maxLine)
	lines.Split(splitLines)
	var p parser
	n := 1
	for ; lines.Scan() && lines.Err() == nil; n++ {
		r, ok, err := p.parse(lines.Text())
		if err != nil {
			return fmt.Errorf("line %d: %w: mend or remove that line", n, err)
		}
		if ok {
			visit(r)
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is longer than %d bytes: a trace is SPC or MSR Cambridge text", n, maxLine)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("line %d: the gzip data is cut short: get the whole file", n)
	case err != nil:
		return fmt.Errorf("line %d: %w", n, err)
	case p.format == nil:
		return errors.New("it has no requests: a trace is SPC or MSR Cambridge text")
	}
	return nil
}
