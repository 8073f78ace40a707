package server

import (
	"context"
	"fmt"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
	"loris/planner"
)

func survey(_ context.Context, s *stack, _ api.Survey, watcher control.Watcher) (planner.Pool, error) {
	s.cache.EndSessions()
	_ = s.pool.WriteBack() // a pool that has stopped can still be planned for
	p := planner.Pool{Name: string(s.pool.name)}
	for _, d := range s.pool.Devices() {
		if d.Leaving {
			continue
		}
		if d.State != logical.Online {
			watcher.Note(fmt.Sprintf("device %s is %s: the plan supposes that it returns, or is replaced by its like", d.Name, d.State))
		}
		p.Devices = append(p.Devices, plannerDevice(d))
	}
	workloads := s.engine.Workloads()
	for _, v := range s.pool.Volumes() {
		seen := workloads[v.ID]
		policy, err := s.pool.Resolve(v.ID, file.Policy{})
		if err != nil {
			return p, fmt.Errorf("cannot plan for volume %s: %w: see loris status %s", v.Name, err, s.pool.name)
		}
		p.Volumes = append(p.Volumes, planner.Volume{
			Name: v.Name, Level: planner.Level{Data: int(policy.RAID.Data), Spare: int(policy.RAID.Spare)},
			Tier: policy.Tier, Stripe: policy.Stripe.Bytes(), Stored: v.Used,
			Use: planner.Use{Read: plannerTraffic(seen.Read), Write: plannerTraffic(seen.Write), Seconds: seen.To.Sub(seen.From).Seconds()},
		})
	}
	return p, nil
}

func plannerDevice(d logical.Device) planner.Device {
	return planner.Device{Name: string(d.Name), Class: d.Class.String(), Size: d.Size, Used: d.Used, Speeds: planner.Speeds(d.Speeds)}
}

func plannerTraffic(t file.Traffic) planner.Traffic {
	return planner.Traffic{Requests: float64(t.Requests), Bytes: float64(t.Bytes), Seeks: float64(max(0, t.Seeks))}
}
