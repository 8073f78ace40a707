package logical

import (
	"sync"

	"loris/file"
	"loris/logical/internal/index"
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
