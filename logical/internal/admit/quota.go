package admit

import (
	"fmt"
	"sync"

	"loris/file"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
)

// quotas counts the blocks that have been admitted to volumes with a quota, and
// that those do not count as used yet.
type quotas struct {
	mu           sync.Mutex
	open, frozen map[file.VolumeID]file.Block // since the last cut, and before it
}

// left returns how many more blocks a volume with a quota may use.
func (q *quotas) left(v index.Volume) file.Block {
	q.mu.Lock()
	defer q.mu.Unlock()
	return file.BlocksFor(v.Quota) - v.Used() - q.open[v.ID] - q.frozen[v.ID]
}

// lack reports whether more blocks would take a volume over its quota.
func (q *quotas) lack(v index.Volume, blocks file.Block) bool {
	return v.Quota > 0 && q.left(v) < blocks
}

func (q *quotas) add(v index.Volume, blocks file.Block) {
	if v.Quota == 0 {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.open == nil {
		q.open = map[file.VolumeID]file.Block{}
	}
	q.open[v.ID] += blocks
}

func (q *quotas) cut() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.open, q.frozen = nil, q.open
}

func (q *quotas) placed() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.frozen = nil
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
