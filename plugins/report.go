package plugins

import (
	"time"

	"loris/file"
	"loris/logical"
)

// Decision is one move of a file's data.
type Decision struct {
	File     file.ID
	From, To []logical.DeviceName
	Bytes    int64 // written to the devices that take the data
	Reason   string
	Time     time.Time
}

// Report describes what a pass did, or would do.
type Report struct {
	Moves []Decision // the first 1,000
	Count int
	Bytes int64
	// Saving is the time that the moves should save, if the files' recent use
	// comes again.
	Saving time.Duration
	// Resting is why a move that is needed cannot be made, or "".
	Resting string
}

// Explanation says where a file belongs, and why.
type Explanation struct {
	Type file.Type
	// Reason says why it is where it is, in a sentence or two. It is never empty.
	Reason string
	// Value is the seconds that its best device saves for each MiB, as aged.
	Value float64
	// Wants are the devices that it would have if all had room.
	Wants []logical.DeviceName
	// Moves are its last few, oldest first.
	Moves []Decision
}
