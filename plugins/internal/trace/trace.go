package trace

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
)

const (
	// Sector is the unit of an LBA, in bytes.
	Sector = 512
	// MaxLine is the length of the longest line, in bytes.
	MaxLine = 1 << 16

	maxName    = 1 << 10
	maxRequest = 1 << 32
	maxOffset  = 1 << 60

	knownFormats = "use SPC, MSR Cambridge, CSV with a header, the text of blkparse, or an iolog of fio"
)

// Disk is an address space of a trace: an ASU, a host's disk, a device or a file.
type Disk struct {
	Name   string
	Number int64
}

// Compare orders disks by name, then by number.
func (d Disk) Compare(other Disk) int {
	return cmp.Or(cmp.Compare(d.Name, other.Name), cmp.Compare(d.Number, other.Number))
}

// Request is a read or a write.
type Request struct {
	Disk          Disk
	Offset, Bytes int64
	Write         bool
	Seconds       float64
	FileSize      int64 // 0 unless the trace is of files, and gives it
}

// parser reads the lines of one format. They are trimmed, and not blank.
type parser interface {
	// parse appends the requests that a line makes known.
	parse(line string, to []Request) ([]Request, error)
	// flush returns the requests that were held back, at the end of the trace.
	flush() []Request
}

// unknownFormat returns the error for a file that is in no format of this package.
func unknownFormat(evidence string) error {
	return fmt.Errorf("its format is unknown: %s: %s", evidence, knownFormats)
}

// Scan visits the requests of a trace in order, until visit returns an error. A request's
// disk may share its memory with a long line, so whoever keeps the name should clone it.
func Scan(raw io.Reader, visit func(Request) error) error {
	lines, err := linesOf(raw)
	if err != nil {
		return err
	}
	s := scanner{visit: visit}
	for lines.Scan() && lines.Err() == nil {
		if err := s.take(lines.Text()); err != nil {
			return err
		}
	}
	err = lines.Err()
	switch {
	case errors.Is(err, bufio.ErrTooLong) && s.parser == nil:
		return unknownFormat(fmt.Sprintf("line %d is longer than %d bytes", s.line+1, MaxLine))
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("line %d is longer than %d bytes: correct or remove that line", s.line+1, MaxLine)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("line %d: the gzip data is cut short: get the whole file", s.line+1)
	case err != nil:
		return fmt.Errorf("line %d: %w", s.line+1, err)
	}
	return s.finish()
}

// scanner hands lines to the preamble until the format is known, and then to its parser.
type scanner struct {
	visit    func(Request) error
	preamble preamble
	parser   parser
	line     int // the number of the last one
	visited  bool
	buffer   []Request
}

func (s *scanner) take(line string) (err error) {
	s.line++
	// Tabs stay, as they may separate empty fields. Joined files have a byte-order mark each.
	line = strings.Trim(line, " \ufeff\x1a")
	if strings.Trim(line, ",;|\t\" ") == "" || strings.HasPrefix(line, "```") {
		return nil // a blank line, or the fence around a trace that was copied from Markdown
	}
	if s.parser == nil {
		s.parser, err = s.preamble.detect(line, s.line)
		if s.parser == nil {
			return err
		}
	}
	s.buffer, err = s.parser.parse(line, s.buffer[:0])
	if err != nil {
		return fmt.Errorf("line %d: %w: correct or remove that line", s.line, err)
	}
	return s.visitAll(s.buffer)
}

func (s *scanner) visitAll(requests []Request) error {
	for _, r := range requests {
		s.visited = true
		if err := s.visit(r); err != nil {
			return err
		}
	}
	return nil
}

func (s *scanner) finish() error {
	if s.parser == nil {
		return s.preamble.noRequests()
	}
	if err := s.visitAll(s.parser.flush()); err != nil {
		return err
	}
	if !s.visited {
		return errors.New("it has no requests that read or write: record the trace while the disk is in use")
	}
	return nil
}
