package file

import "time"

// Traffic counts the requests of one direction that programs made.
type Traffic struct {
	Requests int64
	Bytes    int64
	// Seeks counts the requests that did not carry on from an earlier one. A
	// session's first request is one.
	Seeks int64
}

// Session describes one stay of a file in the cache.
type Session struct {
	File        ID
	Start, End  time.Time // of the first and the last request
	Size        int64     // of the file at the end
	Read, Write Traffic
	Created     bool // the file was made in this session
	Deleted     bool // the file is gone
}

// UseBlocks is the length of the stretches of a file whose use is told apart. It
// is also the least of a file that a pool moves.
const UseBlocks Block = 1 << 20 / BlockSize

// Use is what programs have asked of one stretch of a file, in about a second. It
// leaves out writes that only fill the file.
type Use struct {
	File  ID
	Start Block // a multiple of UseBlocks
	Size  int64 // of the file
	// A request that crosses stretches counts in each, and seeks in the first.
	Read, Write Traffic
	// Touched has a bit for each sixteenth of the stretch.
	Touched uint16
	Fetched Fetches
}

// Fetches counts the reads for which programs waited on the devices.
type Fetches struct {
	Count, Bytes int64
	Time         time.Duration
}

// Type is how a file is used: a row of the taxonomy that tiering works with.
// The zero Type is that of a file whose use is not known yet. The values are
// stored on disk.
type Type uint8

// The types.
const (
	Unknown Type = iota
	SmallRead
	SmallWrite
	SmallReadWrite
	LargeReadSequential
	LargeReadRandom
	LargeWriteSequential
	LargeWriteRandom
	LargeReadWriteSequential
	LargeReadWriteRandom
)

func (t Type) String() string {
	names := [...]string{
		"unknown", "small-read", "small-write", "small-readwrite",
		"large-read-sequential", "large-read-random", "large-write-sequential", "large-write-random",
		"large-readwrite-sequential", "large-readwrite-random",
	}
	if int(t) >= len(names) {
		t = Unknown
	}
	return names[t]
}
