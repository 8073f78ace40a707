package journal

import (
	"fmt"
	"slices"
	"time"

	"loris/file"
	"loris/logical"
)

const (
	maxOutcomes, maxTrials, maxMeasures = 256, 256, 4096
	// leastFetches is how many reads from the devices make a speed.
	leastFetches = 8
)

// Outcome is what a move did for the reads of a file.
type Outcome struct {
	From, To []logical.DeviceName
	Time     time.Time // of the move
	// Workload is the file's on the devices that it left.
	Workload Workload
	// Before and After are the bytes a second that reads got from the devices.
	Before, After float64
}

// site is a file's data on some devices.
type site struct {
	file    file.ID
	devices string
}

func siteOf(id file.ID, devices []logical.DeviceName) site { return site{id, fmt.Sprint(devices)} }

type measure struct {
	Workload
	file.Fetches
}

func (m measure) speed() float64 { return float64(m.Bytes) / max(m.Time, time.Nanosecond).Seconds() }

// trial is a move that awaits reads from its new site.
type trial struct {
	Outcome
	site site
}

// Used adds a use of data that lies on some devices, which are in order.
func (j *Journal) Used(now time.Time, u file.Use, on []logical.DeviceName) {
	t, tried := j.trials[u.File]
	// One read of a file, as a scan makes, would only push out what is worth measuring.
	if u.Size <= u.Fetched.Bytes && !tried || len(on) == 0 {
		return
	}
	at := siteOf(u.File, on)
	m, known := j.measures[at]
	if !known {
		m.From = now
		if len(j.measures) >= maxMeasures || j.measures == nil {
			j.measures = map[site]measure{}
		}
	}
	m.To, m.Read, m.Write = now, plus(m.Read, u.Read), plus(m.Write, u.Write)
	m.Fetches = file.Fetches{Count: m.Count + u.Fetched.Count, Bytes: m.Bytes + u.Fetched.Bytes, Time: m.Time + u.Fetched.Time}
	j.measures[at] = m
	if tried && t.site == at && m.Count >= leastFetches {
		t.After = m.speed()
		j.Outcomes = last(j.Outcomes, t.Outcome, maxOutcomes)
		delete(j.trials, u.File)
	}
}

func (j *Journal) beginTrial(d Decision) {
	before := j.measures[siteOf(d.File, d.From)]
	if before.Count < leastFetches {
		return
	}
	if len(j.trials) >= maxTrials || j.trials == nil {
		j.trials = map[file.ID]trial{}
	}
	to := siteOf(d.File, slices.Sorted(slices.Values(d.To)))
	j.trials[d.File] = trial{Outcome{From: d.From, To: d.To, Time: d.Time, Workload: before.Workload, Before: before.speed()}, to}
	delete(j.measures, siteOf(d.File, d.From))
	delete(j.measures, to)
}
