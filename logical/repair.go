package logical

import (
	"context"
	"fmt"

	"loris/file"
	"loris/logical/internal/fsck"
	"loris/logical/internal/txn"
	"loris/physical"
)

// RepairOptions configure a repair, which gives up what is damaged beyond saving and
// makes the rest sound. It reads all data. Ranges that it gives up become holes, and
// their files stay among [Pool.LostFiles] until they are deleted or truncated to nothing.
type RepairOptions struct {
	// DryRun writes nothing. The pool then takes operations without data blocks, and
	// keeps them in memory.
	DryRun bool
	// Force also gives up what a missing device may hold. Without it, such data is left
	// alone, and such metadata makes the repair refuse with [file.ErrInvalid].
	Force bool
	// Report, if set, is told of each loss before that is durable. It must not call the pool.
	Report   func(Loss)
	Progress Progress
	// LeaveScrub, if set, is called in place of the scrub with which the repair would
	// rewrite bad copies. The caller can then tell of the losses first.
	LeaveScrub func()
}

// Loss is something that a repair gives up.
type Loss struct {
	File file.ID // zero if it is no one file's
	What string
}

// openRepaired opens a pool, and repairs it on the way.
func (p *Pool) openRepaired(config txn.Config, members []physical.Member, opening txn.Opening, o RepairOptions) error {
	if config.ReadOnly && !o.DryRun {
		return fmt.Errorf("%w: a read-only pool cannot be repaired", file.ErrInvalid)
	}
	config.ReadOnly, config.Rehearsal = o.DryRun, o.DryRun
	repair := fsck.NewRepair(o.Force, o.Progress.tell, func(id file.ID, what string) {
		if o.Report != nil {
			o.Report(Loss{id, what})
		}
	})
	opening.Repair = repair
	if err := txn.Open(config, members, opening, p.assemble); err != nil {
		return err
	}
	if err := repair.Conclude(p.txn); err != nil || o.DryRun || !repair.NeedsScrub() {
		return err
	}
	if o.LeaveScrub != nil {
		o.LeaveScrub()
		return nil
	}
	_, err := p.Scrub(context.Background(), o.Progress)
	return err
}
