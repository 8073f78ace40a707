package server

import (
	"context"
	"time"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
	"loris/plugins"
)

//nolint:unparam // The list of handlers sets the signature.
func getActivity(_ context.Context, s *stack, _ api.GetActivity, _ control.Watcher) (api.Activity, error) {
	a, ok := s.errands.activity.run(&s.errands, s.heldUpAfter(time.Now().Add(namesPatience)), func() api.Activity { return describeActivity(s) })
	if !ok { // the files cannot be named for now
		seen := s.engine.Counters()
		a = api.Activity{
			Policy: s.engine.Settings()["policy"], Requests: seen.Requests, Hits: seen.Fast,
			Promotions: seen.Promotions, PromotedBytes: seen.PromotedBytes, Demotions: seen.Demotions, DemotedBytes: seen.DemotedBytes,
		}
	}
	a.Traffic = describeTraffic(s.pool.Traffic())
	return a, nil
}

func describeTraffic(all []logical.Traffic) (described []api.DeviceTraffic) {
	for _, t := range all {
		d := api.DeviceTraffic{
			Device: t.Device, Seconds: t.Span.Seconds(), Reads: t.Reads.Count, ReadSeconds: t.Reads.Time.Seconds(),
			ReadBytes: t.Reads.Bytes, WrittenBytes: t.Writes.Bytes + t.Logged.Bytes,
		}
		if t.Idle >= 0 {
			d.Idle = new(t.Idle.Seconds())
		}
		described = append(described, d)
	}
	return described
}

func describeActivity(s *stack) api.Activity {
	seen := s.engine.Activity()
	a := api.Activity{
		Policy: seen.Policy, Requests: seen.Requests, Hits: seen.Fast, Written: seen.Written,
		Promotions: seen.Promotions, PromotedBytes: seen.PromotedBytes, Demotions: seen.Demotions, DemotedBytes: seen.DemotedBytes,
		Minutes: hitsOf(seen.Minutes), Hours: hitsOf(seen.Hours), Moves: describeMoves(s.volumes, seen.Moves),
	}
	for _, h := range seen.Hottest {
		if path := s.volumes.pathOrEmpty(h.File); path != "" {
			a.Hottest = append(a.Hottest, api.HotFile{Path: path, Seeks: h.Seeks, Bytes: h.Bytes, Hot: h.Hot, Fast: h.Fast})
		}
	}
	return a
}

func hitsOf(spans []plugins.Hits) (hits []api.Hits) {
	for _, h := range spans {
		hits = append(hits, api.Hits{Start: h.Start, Requests: h.Requests, Hits: h.Fast})
	}
	return hits
}
