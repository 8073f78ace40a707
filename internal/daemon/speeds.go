package daemon

import (
	"context"
	"slices"

	"loris/file"
	"loris/logical"
	"loris/planner"
	"loris/plugins"
)

// longestFetch is about what the cache asks of a device at once, when it streams.
const longestFetch = 1 << 20

// PredictSpeeds predicts how fast a file would be on each online device but the
// fastest of those that it is on. It learns from the outcomes of moves.
func PredictSpeeds(ctx context.Context, devices []logical.Device, outcomes []plugins.Outcome, f logical.File, on []logical.DeviceName) ([]planner.Speed, error) {
	devices = slices.DeleteFunc(slices.Clone(devices), func(d logical.Device) bool { return d.State != logical.Online })
	var probed []planner.Device
	for _, d := range devices {
		probed = append(probed, plannerDevice(d))
	}
	var moves []planner.Move
	for _, o := range outcomes {
		// Read-ahead joins the requests that do not seek.
		reads := plannerTraffic(o.Workload.Read)
		if reads.Requests = max(reads.Seeks, reads.Bytes/longestFetch); reads.Requests > 0 {
			size := reads.Bytes / reads.Requests
			before := planner.Run{Device: fastest(devices, o.From), Use: planner.Use{Read: reads}, Latency: size / o.Before}
			moves = append(moves, planner.Move{Before: before, To: fastest(devices, o.To), After: size / o.After})
		}
	}
	return planner.PredictSpeeds(ctx, probed, moves, planner.Run{Device: fastest(devices, on), Use: typicalUse(f.Type, f.Size)})
}

// fastest returns the one of some devices that reads go to, or "" if none is there.
func fastest(devices []logical.Device, among []logical.DeviceName) string {
	var best logical.Device
	for _, d := range devices {
		if slices.Contains(among, d.Name) && d.Speeds.RandomRead > best.Speeds.RandomRead {
			best = d
		}
	}
	return string(best.Name)
}

// typicalUse returns the requests that a file of some type makes of its devices. One
// of no known type is taken to be read from start to end.
func typicalUse(kind file.Type, size int64) planner.Use {
	bytes := float64(max(size, file.BlockSize))
	whole := planner.Traffic{Requests: max(1, bytes/longestFetch), Bytes: bytes, Seeks: 1}
	random := planner.Traffic{Requests: 1, Bytes: file.BlockSize, Seeks: 1}
	switch kind {
	case file.SmallWrite, file.LargeWriteSequential:
		return planner.Use{Write: whole}
	case file.SmallReadWrite, file.LargeReadWriteSequential:
		return planner.Use{Read: whole, Write: whole}
	case file.LargeReadRandom:
		return planner.Use{Read: random}
	case file.LargeWriteRandom:
		return planner.Use{Write: random}
	case file.LargeReadWriteRandom:
		return planner.Use{Read: random, Write: random}
	}
	return planner.Use{Read: whole}
}
