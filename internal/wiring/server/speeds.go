package server

import (
	"context"
	"slices"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/logical"
	"loris/planner"
	"loris/plugins"
)

// longestFetch is about what the cache asks of a device at once, when it streams.
const longestFetch = 1 << 20

// predictSpeeds predicts how fast a use of one device would be on each other that
// is online. It learns from the outcomes of moves.
func predictSpeeds(ctx context.Context, devices []logical.Device, outcomes []plugins.Outcome, on logical.DeviceName, use planner.Use) ([]planner.Speed, error) {
	var probed []planner.Device
	for _, d := range devices {
		if d.State == logical.Online {
			probed = append(probed, plannerDevice(d))
		}
	}
	var moves []planner.Move
	for _, o := range outcomes {
		if reads := fetches(float64(o.Workload.Read.Bytes), float64(o.Workload.Read.Seeks)); reads.Requests > 0 {
			size := reads.Bytes / reads.Requests
			before := planner.Run{Device: string(fastest(devices, o.From)), Use: planner.Use{Read: reads}, Latency: size / o.Before}
			moves = append(moves, planner.Move{Before: before, To: string(fastest(devices, o.To)), After: size / o.After})
		}
	}
	return planner.PredictSpeeds(ctx, probed, moves, planner.Run{Device: string(on), Use: use})
}

// mainSource returns the device that most of some ranges are read from, or "".
func mainSource(devices []logical.Device, ranges []api.Range) (main logical.DeviceName) {
	bytes := map[logical.DeviceName]int64{}
	for _, r := range ranges {
		source := fastest(devices, r.Devices)
		bytes[source] += r.Length
		if bytes[source] > bytes[main] {
			main = source
		}
	}
	return main
}

// fastest returns the one of some devices that reads go to, or "" if none is there.
func fastest(devices []logical.Device, among []logical.DeviceName) logical.DeviceName {
	var best logical.Device
	for _, d := range devices {
		if d.State == logical.Online && slices.Contains(among, d.Name) && d.Speeds.RandomRead > best.Speeds.RandomRead {
			best = d
		}
	}
	return best.Name
}

// useOf returns the requests that a file makes of its devices. One that has not been
// used is taken to be read from start to end.
func useOf(t plugins.Traffic, size int64) planner.Use {
	if t.Seeks() <= 0 {
		return planner.Use{Read: fetches(float64(max(size, file.BlockSize)), 1)}
	}
	return planner.Use{Read: fetches(t.Read.Bytes, t.Read.Seeks), Write: fetches(t.Write.Bytes, t.Write.Seeks)}
}

// fetches returns what the cache makes of some traffic: it joins the requests that
// do not seek.
func fetches(bytes, seeks float64) planner.Traffic {
	return planner.Traffic{Requests: max(seeks, bytes/longestFetch), Bytes: bytes, Seeks: seeks}
}
