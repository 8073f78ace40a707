package typing

import (
	"slices"

	"loris/file"
	"loris/plugins/internal/usage"
)

// Vote is the type that some use of a file suggests.
type Vote struct {
	Type file.Type
	// Weak says that the file was only filled or glanced at.
	Weak bool
}

// Table holds a file's last votes, the oldest first.
type Table []Vote

// Typer assigns types to files.
type Typer interface {
	// Learn returns a new table that takes a session into account.
	Learn(table Table, s file.Session) Table
	// Active returns the type that a table stands for.
	Active(table Table) Vote
}

// ByMajority returns the typer whose active type is the commonest of the last
// eight. The newest wins a tie, and a weak vote counts for a quarter.
func ByMajority() Typer { return byMajority{} }

const (
	tableLen     = 8
	strongWeight = 4

	// A session of a large file is a glance if it stays below both of these.
	glanceSeeks, glanceBytes = 4, 256 << 10
	// A direction is ignored below these shares of a session's effort. That for
	// reads is the lower, as the kernel's page cache hides many of them.
	leastReads, leastWrites = 0.1, 0.2
)

type byMajority struct{}

func (byMajority) Learn(table Table, s file.Session) Table {
	if s.Read.Requests <= 0 && s.Write.Requests <= 0 {
		return table
	}
	return slices.Concat(table[max(0, len(table)-tableLen+1):], Table{voteOf(s)})
}

func (byMajority) Active(table Table) Vote {
	best, most := Vote{Weak: true}, 0
	for _, candidate := range table {
		weight := 0
		for _, v := range table {
			switch {
			case v.Type != candidate.Type:
			case v.Weak:
				weight++
			default:
				weight, candidate.Weak = weight+strongWeight, false
			}
		}
		if weight >= most {
			best, most = candidate, weight
		}
	}
	return best
}

func voteOf(s file.Session) Vote {
	t := usage.Of(s)
	filled := t.Seeks() == 0
	read, write := effort(t.Read), effort(t.Write)
	reads, writes := !filled && read >= leastReads*(read+write), write >= leastWrites*(read+write)
	if s.Size < usage.Small {
		// One read puts all of it in the page cache, and may stand for any number.
		return Vote{direction(read > 0, writes, file.SmallRead, file.SmallWrite, file.SmallReadWrite), filled}
	}
	var counted usage.Traffic
	if reads {
		counted.Read = t.Read
	}
	if writes {
		counted.Write = t.Write
	}
	bytes, seeks := counted.Read.Bytes+counted.Write.Bytes, counted.Seeks()
	glance := seeks < glanceSeeks && bytes < glanceBytes
	// A glance that reads is a look-up; one that only writes is most often an append.
	if glance && reads || seeks >= glanceSeeks && bytes/seeks < min(usage.LongRun, float64(s.Size)/2) {
		return Vote{direction(reads, writes, file.LargeReadRandom, file.LargeWriteRandom, file.LargeReadWriteRandom), glance}
	}
	return Vote{direction(reads, writes, file.LargeReadSequential, file.LargeWriteSequential, file.LargeReadWriteSequential), glance}
}

// effort counts seeks too, so that the kernel's read-ahead cannot outweigh scattered writes.
func effort(f usage.Flow) float64 { return f.Bytes + f.Seeks*usage.SeekBytes }

func direction(reads, writes bool, read, write, both file.Type) file.Type {
	switch {
	case reads && writes:
		return both
	case reads:
		return read
	}
	return write
}
