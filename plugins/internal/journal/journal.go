package journal

import (
	"slices"
	"time"

	"loris/file"
	"loris/logical"
)

const (
	maxMinutes, maxHours = 3 * 60, 30 * 24
	maxMoves             = 100
	// workloadSpan is how far back a workload reaches before it is halved.
	workloadSpan = 14 * 24 * time.Hour
)

// Hits counts the requests of a span of time.
type Hits struct {
	Start    time.Time
	Requests int64
	Fast     int64 // those for data on the fastest class of device
}

// Decision is one move of a file's data.
type Decision struct {
	File     file.ID
	Span     file.Span // empty for all of the file
	From, To []logical.DeviceName
	Bytes    int64 // written to the devices that take the data
	Reason   string
	// Saving is the time that it should save, if the recent use comes again.
	Saving time.Duration
	Time   time.Time
}

// Counters only rise, unless the history is lost.
type Counters struct {
	Requests, Fast int64 // as in [Hits]
	// Moves to a faster device and to a slower one, and their bytes.
	Promotions, PromotedBytes int64
	Demotions, DemotedBytes   int64
}

// Workload is what programs have asked of a volume between two times.
type Workload struct {
	From, To    time.Time
	Read, Write file.Traffic
}

func plus(a, b file.Traffic) file.Traffic {
	return file.Traffic{Requests: a.Requests + b.Requests, Bytes: a.Bytes + b.Bytes, Seeks: a.Seeks + b.Seeks}
}

func half(t file.Traffic) file.Traffic {
	return file.Traffic{Requests: t.Requests / 2, Bytes: t.Bytes / 2, Seeks: t.Seeks / 2}
}

// Figures are what a journal shows and saves. Lists have their oldest first.
type Figures struct {
	Counters
	// Minutes and Hours leave out those without a request.
	Minutes, Hours []Hits
	Moves          []Decision
	Workloads      map[file.VolumeID]Workload
	Outcomes       []Outcome
}

// Journal is ready for use as its zero value.
type Journal struct {
	Figures
	measures map[site]measure
	trials   map[file.ID]trial
}

// last appends an item, and drops the oldest beyond a limit.
func last[T any](list []T, item T, limit int) []T {
	return append(slices.Delete(list, 0, max(0, len(list)-limit+1)), item)
}

// Count adds requests that were made now.
func (j *Journal) Count(now time.Time, requests int64, hit bool) {
	var fast int64
	if requests == 0 {
		return
	} else if hit {
		fast = requests
	}
	j.Requests, j.Fast = j.Requests+requests, j.Fast+fast
	add := func(list []Hits, length time.Duration, limit int) []Hits {
		if start := now.Truncate(length); len(list) == 0 || !list[len(list)-1].Start.Equal(start) {
			list = last(list, Hits{Start: start}, limit)
		}
		list[len(list)-1].Requests += requests
		list[len(list)-1].Fast += fast
		return list
	}
	j.Minutes, j.Hours = add(j.Minutes, time.Minute, maxMinutes), add(j.Hours, time.Hour, maxHours)
}

// Moved adds a move that has been made.
func (j *Journal) Moved(d Decision, up bool) {
	j.Moves = last(j.Moves, d, maxMoves)
	if up {
		j.Promotions, j.PromotedBytes = j.Promotions+1, j.PromotedBytes+d.Bytes
	} else {
		j.Demotions, j.DemotedBytes = j.Demotions+1, j.DemotedBytes+d.Bytes
	}
	j.beginTrial(d)
}

// Ended adds a session to its volume's workload.
func (j *Journal) Ended(s file.Session) {
	if j.Workloads == nil {
		j.Workloads = map[file.VolumeID]Workload{}
	}
	w, known := j.Workloads[s.File.Volume]
	if !known || s.Start.Before(w.From) {
		w.From = s.Start
	}
	if s.End.After(w.To) {
		w.To = s.End
	}
	for w.To.Sub(w.From) > workloadSpan {
		w.From, w.Read, w.Write = w.From.Add(w.To.Sub(w.From)/2), half(w.Read), half(w.Write)
	}
	w.Read, w.Write = plus(w.Read, s.Read), plus(w.Write, s.Write)
	j.Workloads[s.File.Volume] = w
}
