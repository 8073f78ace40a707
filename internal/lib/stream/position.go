package stream

import (
	"cmp"
	"fmt"
	"math"
	"syscall"

	"loris/file"
	"loris/internal/lib/wire"
)

// Section is a part of a stream. The values are stored.
type Section uint8

// The sections, in their order.
const (
	Unlinks Section = iota + 1 // the names that go
	Folders                    // the folders, without their names
	Files                      // all other files with their data, and the names that come
)

// Position tells how far a stream has got. It rises with each record, and means the same
// in every stream between the same two snapshots, however their data is cut into records.
type Position struct {
	Section Section
	File    file.Number
	Step    int64      // counts the records about that file in the section, but for its blocks
	Block   file.Block // the end of the last record about its blocks
}

// Compare orders positions.
func (p Position) Compare(q Position) int {
	return cmp.Or(cmp.Compare(p.Section, q.Section), cmp.Compare(p.File, q.File), cmp.Compare(p.Step, q.Step), cmp.Compare(p.Block, q.Block))
}

// Passed reports whether all that a section says about a file lies before p.
func (p Position) Passed(s Section, n file.Number) bool {
	return cmp.Or(cmp.Compare(s, p.Section), cmp.Compare(n, p.File)) < 0
}

const positionFormat = "%d.%d.%d.%d"

func (p Position) String() string {
	return fmt.Sprintf(positionFormat, p.Section, p.File, p.Step, p.Block)
}

// ParsePosition reads what [Position.String] returns.
func ParsePosition(text string) (p Position, err error) {
	_, err = fmt.Sscanf(text, positionFormat, &p.Section, &p.File, &p.Step, &p.Block)
	inRange := p.Section <= Files && p.File <= MaxNumber && p.Step >= 0 && p.Block >= 0 && p.Block <= file.MaxBlock
	if err != nil || !inRange || p.String() != text {
		return Position{}, fmt.Errorf("%w %.60q for a position in a stream", file.ErrInvalid, text)
	}
	return p, nil
}

// Encode appends the position.
func (p Position) Encode(w *wire.Writer) {
	w.U8(uint8(p.Section))
	w.Uint(uint64(p.File))
	w.Int(p.Step)
	w.Block(p.Block)
}

// DecodePosition takes what Encode appends.
func DecodePosition(r *wire.Reader) Position {
	return Position{Section(r.Uint(uint64(Files))), file.Number(r.Uint(uint64(MaxNumber))), r.Int(math.MaxInt64), r.Block()}
}

// Cursor follows the records of a stream, and checks their order.
type Cursor struct {
	at    Position
	file  File   // the record of the file at the position, or zero
	xattr string // the name of its last xattr
	named bool   // it has had a link
}

// Position returns that of the last record.
func (c *Cursor) Position() Position { return c.at }

// Advance moves on to a record. It returns an [ErrInvalid] for one that is out of place.
func (c *Cursor) Advance(record Record) error {
	var fits bool
	switch r := record.(type) {
	case Unlink:
		fits = c.enter(Unlinks, r.File)
	case File:
		section := Files
		if r.kind() == syscall.S_IFDIR {
			section = Folders
		}
		fits = c.enter(section, r.Number) && c.at.Step == 1
		c.file = r
	case Xattr:
		fits = c.file.Number != 0 && !c.named && r.Name > c.xattr && c.enter(c.at.Section, c.at.File)
		c.xattr = r.Name
	case Link:
		fits = c.enter(Files, r.File)
		c.named = true
	case Data:
		fits = c.cover(r.Span()) && r.First.Bytes()+int64(len(r.Bytes)) <= c.file.Size
	case Hole:
		fits = c.cover(r.Span)
	case Clone:
		fits = c.cover(r.Span)
	}
	if !fits {
		return fmt.Errorf("%w: a record is out of place at %v", ErrInvalid, c.at)
	}
	return nil
}

// enter counts a record about a file that is not about its blocks.
func (c *Cursor) enter(s Section, n file.Number) bool {
	if c.at.Passed(s, n) {
		return false
	}
	if s != c.at.Section || n != c.at.File {
		*c = Cursor{at: Position{Section: s, File: n}}
	}
	c.at.Step++
	return c.at.Block == 0
}

func (c *Cursor) cover(s file.Span) bool {
	fits := s.Start >= c.at.Block && s.End <= file.BlocksFor(c.file.Size)
	c.at.Block = s.End
	return fits
}
