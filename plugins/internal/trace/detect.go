package trace

import (
	"errors"
	"fmt"
	"strings"
)

// maxHeadings is how many lines of titles and headers may come before the requests.
const maxHeadings = 16

// preamble reads the lines before the first request, and finds out the format.
type preamble struct {
	headings int
	first    string // of the headings
	header   header // the heading that names most columns
}

// detect returns the parser for a line and all that follow, or nil if the requests have yet to begin.
func (p *preamble) detect(line string, number int) (parser, error) {
	switch {
	case isIologHeader(line):
		return &iolog{}, nil
	case isBlkparseEvent(strings.Fields(line)):
		return &blkparse{}, nil
	case isBlkparseInput(line):
		return nil, nil
	case isComment(line):
		// Some tools write their header as a comment.
		if h := headerOf(strings.TrimLeft(line, "# "), number); h.complete() {
			p.header = h
		}
		return nil, nil
	}
	separator := separatorOf(line)
	fields := split(line, separator, nil)
	if p.looksLikeRequest(fields) {
		return p.table(line, separator, fields, number)
	}
	return nil, p.addHeading(line, number)
}

// looksLikeRequest tells a row of a table, even a broken one, from a title such as "Exported,2024".
func (p *preamble) looksLikeRequest(fields []string) bool {
	numbers := 0
	for _, field := range fields {
		if numeric(field) {
			numbers++
		}
	}
	return numbers >= 2 || numbers == 1 && (numeric(fields[0]) && len(fields) > 1 || p.header.complete())
}

func (p *preamble) addHeading(line string, number int) error {
	if p.headings == 0 {
		p.first = line
	}
	p.headings++
	if p.headings > maxHeadings {
		return unknownFormat(fmt.Sprintf("it begins with %.40q, and has no request in its first %d lines", p.first, number))
	}
	h := headerOf(line, number)
	switch {
	case p.header.exists() && h.onlyUnits():
		p.header = p.header.withUnits(h)
	case h.exists() && h.known() >= p.header.known():
		p.header = h
	}
	return nil
}

// table returns the parser of a table, given its first row.
func (p *preamble) table(line, separator string, fields []string, number int) (parser, error) {
	if p.header.exists() {
		columns, err := p.header.layout()
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", p.header.line, err)
		}
		return &table{separator: separator, layout: columns}, nil
	}
	t := &table{separator: separator, layout: layoutByPosition(fields)}
	if _, err := t.parse(line, nil); err != nil {
		return nil, unknownFormat(fmt.Sprintf("it has no header, and is not %s either: line %d: %v", t.layout.format, number, err))
	}
	return t, nil
}

// noRequests returns the error for a file that has ended before its first request.
func (p *preamble) noRequests() error {
	if p.headings == 0 || p.header.exists() {
		return errors.New("it has no requests: " + knownFormats)
	}
	return unknownFormat(fmt.Sprintf("it begins with %.40q, and has no requests", p.first))
}
