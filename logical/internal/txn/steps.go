package txn

import (
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
)

// Relieve takes a checkpoint if the changed pages near what the devices have room for.
// A changed page is there twice until then, and only operations reserve space for that.
// Update ends with it, so only a Tx that makes many whole changes calls it between them.
func (tx *Tx) Relieve() error {
	if dirty := tx.Metadata.DirtyPages(); dirty < metastore.FewPages || dirty < tx.Metadata.Affordable() {
		return tx.m.stop(tx.Metadata.Spill())
	}
	return tx.Checkpoint()
}

// Budget reports whether a step through the index may take another entry.
type Budget func() (more bool)

// Spend follows each entry of a visit. Once the budget is used up, it clears done and
// returns [index.Stop].
func (more Budget) Spend(done *bool) error {
	*done = more()
	if *done {
		return nil
	}
	return index.Stop
}

// NewBudget returns the budget of one step. The pages that the step changes fit the
// devices, however full those are, provided that a checkpoint follows.
func (tx *Tx) NewBudget() Budget {
	most := max(2, tx.m.Limits.DirtyPages/2)
	pages := min(tx.Metadata.DirtyPages(), most/2) + min(tx.Metadata.Affordable(), most)
	entries := 0
	return func() bool {
		entries++
		return entries == 1 || entries <= tx.m.Limits.StepEntries && tx.Metadata.DirtyPages() < pages && !tx.Devices.FreesFull()
	}
}

// Step is a bounded part of some long work on the index.
type Step func(tx *Tx, more Budget) (done bool, err error)

// Step runs a step under the stable lock, and then takes a checkpoint.
func (m *Manager) Step(step Step) (done bool, err error) {
	err = m.Update(Options{Durable: true, PastDamage: true}, func(tx *Tx) error {
		return m.Reads.Exclude(func() (err error) {
			done, err = step(tx, tx.NewBudget())
			return err
		})
	})
	return done, err
}

// Steps repeats [Manager.Step] until the work is done.
func (m *Manager) Steps(step Step) (err error) {
	for done := false; !done && err == nil; {
		done, err = m.Step(step)
	}
	return err
}
