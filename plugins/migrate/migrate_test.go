package migrate

import (
	"context"
	"errors"
	"slices"
	"testing"

	"loris/file"
	"loris/logical"
)

// notebook is a pool in which one file cannot move.
type notebook struct {
	stuck file.ID
	calls int
	order []file.ID
}

func (n *notebook) Move(_ context.Context, moves []logical.Move, _ logical.Progress) (err error) {
	n.calls++
	for _, m := range moves {
		n.order = append(n.order, m.File)
		if m.File == n.stuck {
			err = file.ErrNoSpace
		}
	}
	return err
}

func (n *notebook) Ranges(id file.ID, _ file.Span, visit func(logical.Range) bool) error {
	on := logical.DeviceName("new")
	if id == n.stuck {
		on = "old"
	}
	visit(logical.Range{Held: map[logical.DeviceName]file.Block{on: 1}})
	return nil
}

func TestBatchesGoInOrderAndOutlastAFailure(t *testing.T) {
	var jobs []Job
	for n := file.Number(batchJobs + 10); n > 0; n-- {
		jobs = append(jobs, Job{logical.Move{File: file.ID{Number: n}, To: []logical.DeviceName{"new"}}, file.BlockSize})
	}
	pool := &notebook{stuck: jobs[100].File}
	done, err := InBatches().Migrate(t.Context(), pool, jobs, nil)
	// The first batch is tried twice.
	if pool.calls != 3 || len(pool.order) != batchJobs+len(jobs) || !slices.IsSortedFunc(pool.order[batchJobs:], file.ID.Compare) {
		t.Errorf("%d calls moved %v", pool.calls, pool.order)
	}
	if !errors.Is(err, file.ErrNoSpace) || slices.Index(done, false) != 100 || slices.Contains(done[101:], false) {
		t.Errorf("got %v, and the first failure at %d", err, slices.Index(done, false))
	}
}
