package plugins

import (
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/journal"
	"loris/plugins/internal/plan"
	"loris/plugins/internal/usage"
)

// Decision is one move of some of a file's data.
type Decision = journal.Decision

// Rating is the value of a stretch of a file, and the threshold (Bar) that it must pass to move
// to its best device.
type Rating = plan.Rating

// Report describes what a pass did, or would do.
type Report struct {
	Moves []Decision // the first 1,000
	Count int
	Bytes int64
	// Saving is the time that the moves should save, if the files' recent use
	// comes again.
	Saving time.Duration
	// Resting is why tiering is paused: why a move that is needed cannot be made, or "".
	Resting string
}

// Traffic has the Bytes and Seeks of a Read and of a Write flow.
type Traffic = usage.Traffic

// Explanation says where a file belongs, and why.
type Explanation struct {
	Type file.Type
	// Use is that of its ended sessions, as aged, without its first filling.
	Use Traffic
	// Reason says why it is where it is, in a sentence or two. It is never empty.
	Reason string
	// Value is that of its best stretch. Under "ilm" it is that policy's V, and
	// otherwise the seconds that its best device saves for each MiB, as aged.
	Value float64
	// Ratings cover its data, in order.
	Ratings []Rating
	// Wants are the devices that it would have if all had room.
	Wants []logical.DeviceName
	// Moves are its last few, oldest first.
	Moves []Decision
}
