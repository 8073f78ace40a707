package planner

import (
	"context"
	"math"
	"slices"

	"loris/planner/internal/cart"
	"loris/planner/internal/model"
)

// maxMoves is how many of the latest moves between two devices are learnt from.
const maxMoves = 256

// Run is some use of a file on a device.
type Run struct {
	Device  string
	Use     Use
	Latency float64 // the mean of its requests; zero if that was not measured
}

// Move is a run before a file moved, and the latency of like use afterwards.
type Move struct {
	Before Run
	To     string
	After  float64
}

// Speed is how fast a file would be on a device, with one request at a time.
type Speed struct {
	Device    string  `json:"device"`
	IOPS      float64 `json:"iops"`
	Bandwidth float64 `json:"bandwidth"`
	Ratio     float64 `json:"ratio"` // to its speed where it is
	Moves     int     `json:"moves"` // that were learnt from
}

// PredictSpeeds predicts a run's speed on each other device. The probes give a ratio
// for any workload, and a tree learns from moves, the oldest first, by how much that
// is off. It predicts nothing for a run that has no requests, or is on none of the devices.
func PredictSpeeds(ctx context.Context, devices []Device, moves []Move, run Run) ([]Speed, error) {
	at := slices.IndexFunc(devices, func(d Device) bool { return d.Name == run.Device })
	if at < 0 || run.Use.Requests() <= 0 {
		return nil, nil
	}
	from := devices[at]
	if run.Latency <= 0 {
		run.Latency = probedLatency(from, run.Use)
	}
	var speeds []Speed
	for _, to := range slices.Delete(slices.Clone(devices), at, at+1) {
		samples := corrections(from, to, moves)
		ratio := probedLatency(from, run.Use) / probedLatency(to, run.Use)
		if len(samples) > 0 {
			learnt, err := cart.Learn(ctx, append(probeSamples(from), samples...))
			if err != nil {
				return nil, err
			}
			ratio *= learnt.Tree.Predict(run.features())
		}
		size, _, _ := run.Use.Shape()
		speeds = append(speeds, Speed{to.Name, ratio / run.Latency, size * ratio / run.Latency, ratio, len(samples)})
	}
	return speeds, nil
}

// probedLatency returns the mean time of some requests, going by a device's probe.
func probedLatency(d Device, u Use) float64 {
	// A latency no longer than this is that of taking a request at all, and not of a seek.
	const overhead = 200e-6
	seconds := func(t Traffic, link model.Link) float64 {
		if link.Latency <= overhead {
			t.Seeks = t.Requests
		}
		return t.Seeks*link.Latency + link.Transfer(t.Bytes)
	}
	read, write := d.Speeds.Links()
	return max((seconds(u.Read, read)+seconds(u.Write, write))/u.Requests(), 1e-9)
}

func (r Run) features() []float64 {
	size, random, read := r.Use.Shape()
	return []float64{size, random, read, r.Latency}
}

// probeSamples returns the probe's own workloads, for which its ratios are right. They
// also keep one odd move from deciding everything.
func probeSamples(d Device) (samples []cart.Sample) {
	streaming, seeking := Traffic{Requests: 1, Bytes: 1 << 20}, Traffic{Requests: 1, Bytes: 4096, Seeks: 1}
	for _, u := range []Use{{Read: streaming}, {Write: streaming}, {Read: seeking}, {Write: seeking}} {
		samples = append(samples, cart.Sample{Features: Run{Use: u, Latency: probedLatency(d, u)}.features(), Ratio: 1})
	}
	return samples
}

// corrections returns what moves between two devices gained, over what the probes
// promised. A move the other way counts too.
func corrections(from, to Device, moves []Move) (samples []cart.Sample) {
	for _, m := range moves {
		if m.Before.Device == to.Name && m.To == from.Name {
			m = Move{Run{from.Name, m.Before.Use, m.After}, to.Name, m.Before.Latency}
		}
		if m.Before.Device != from.Name || m.To != to.Name || m.Before.Use.Requests() <= 0 {
			continue
		}
		promised := probedLatency(from, m.Before.Use) / probedLatency(to, m.Before.Use)
		if ratio := m.Before.Latency / m.After / promised; ratio > 0 && !math.IsInf(ratio, 1) {
			samples = append(samples, cart.Sample{Features: m.Before.features(), Ratio: ratio})
		}
	}
	return samples[max(0, len(samples)-maxMoves):]
}
