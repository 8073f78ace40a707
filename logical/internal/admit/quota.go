package admit

import (
	"fmt"
	"maps"
	"sync"

	"loris/file"
	"loris/internal/lib/lane"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
)

// quotas counts the blocks that have been admitted to volumes with a quota, and
// that those do not count as used yet.
type quotas struct {
	mu     sync.Mutex
	open   map[file.VolumeID]file.Block // in no drain yet
	frozen [lane.Count]map[file.VolumeID]file.Block
}

// left returns how many more blocks a volume with a quota may use.
func (q *quotas) left(v index.Volume) file.Block {
	q.mu.Lock()
	defer q.mu.Unlock()
	return file.BlocksFor(v.Quota) - v.Used() - q.open[v.ID] - q.frozen[lane.Fast][v.ID] - q.frozen[lane.Slow][v.ID]
}

// lack reports whether more blocks would take a volume over its quota.
func (q *quotas) lack(v index.Volume, blocks file.Block) bool {
	return v.Quota > 0 && q.left(v) < blocks
}

func (q *quotas) add(volume file.VolumeID, blocks file.Block) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.open == nil {
		q.open = map[file.VolumeID]file.Block{}
	}
	q.open[volume] += blocks
}

func (q *quotas) cut(in lane.Lane, slow map[file.VolumeID]file.Block) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for volume, blocks := range slow {
		if blocks != 0 {
			q.open[volume] -= blocks
		}
	}
	if in == lane.Fast {
		q.frozen[in], q.open = q.open, maps.Clone(slow)
	} else {
		q.frozen[in] = maps.Clone(slow)
	}
}

func (q *quotas) placed(in lane.Lane) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.frozen[in] = nil
}

// overQuota returns a refusal for which Reclaim need not rebalance.
func (c *Controller) overQuota(v index.Volume) error {
	c.refused.Store(nil)
	return fmt.Errorf("volume %s: %w", v.Name, file.ErrQuota)
}

// StayCompressed returns those of some files that must stay compressed against their
// policy, for their quota's sake, and says so.
func (c *Controller) StayCompressed(ids []file.ID) (held map[file.ID]bool, why error) {
	growth := map[file.VolumeID]file.Block{}
	held = map[file.ID]bool{}
	for _, id := range ids {
		volume := c.index.Catalog().Volumes[id.Volume]
		if volume.Quota == 0 {
			continue
		}
		f, _ := c.index.File(id) // whoever lays it out meets these errors too
		policy, _ := c.index.EffectivePolicy(id)
		switch {
		case f.Saved == 0 || placer.Compresses(policy):
		case c.quotas.lack(volume, growth[id.Volume]+f.Saved):
			held[id], why = true, fmt.Errorf("files of volume %s stay compressed: %w", volume.Name, file.ErrQuota)
		default:
			growth[id.Volume] += f.Saved
		}
	}
	return held, why
}
