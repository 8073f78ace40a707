package server

import (
	"context"
	"errors"
	"fmt"
	"os"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/naming"
)

// Repair gives up what an unmounted pool has lost for good, and makes the rest sound. It
// passes each loss to report, also if it then fails.
func Repair(ctx context.Context, lock *state.Lock, request api.Repair, report func(api.Loss), watcher control.Watcher) (api.Repaired, error) {
	r := &repair{report: report, progress: watcher.Progress, done: api.Repaired{DryRun: request.DryRun}}
	s, err := r.open(lock, request, watcher)
	if err != nil {
		r.reportUnnamed()
		return r.done, err
	}
	r.stack, r.places = s, s.volumes.places()
	err = r.run(ctx)
	if ctx.Err() != nil && err != nil {
		err = fmt.Errorf("interrupted: run loris repair %s again to finish", lock.Pool)
	} else if err != nil {
		err = s.pool.refused("finish the repair of pool "+string(lock.Pool), err)
	}
	return r.done, errors.Join(err, s.close())
}

// repair is one run of the command, on a pool whose logical layer has repaired itself.
type repair struct {
	stack  *stack
	places map[file.VolumeID]subject
	report func(api.Loss)
	done   api.Repaired
	// unnamed are the logical layer's losses that wait for their paths.
	unnamed  []logical.Loss
	scrubDue bool
	progress logical.Progress
}

func (r *repair) open(lock *state.Lock, request api.Repair, watcher control.Watcher) (*stack, error) {
	options := stackOptions{needs: api.Needs{Write: !request.DryRun}, manual: true, cache: commandCache, log: notesLog(watcher)}
	options.repair = &logical.RepairOptions{
		DryRun: request.DryRun, Force: request.Force, Progress: watcher.Progress,
		Report: r.collect, LeaveScrub: func() { r.scrubDue = true },
	}
	s, err := openStack(lock, options)
	if !request.Force || !errors.Is(err, logical.ErrOld) {
		return s, err
	}
	r.lose(file.ID{}, "", "the pool goes back to an older state, as the devices with its latest changes are missing")
	options.acceptOld = true
	return openStack(lock, options)
}

func (r *repair) run(ctx context.Context) error {
	r.reportNamed()
	err := r.repairNames(ctx)
	r.reportNamed()
	r.reportUnnamed()
	if err != nil || r.done.DryRun {
		return err
	}
	if err := r.stack.pool.Checkpoint(); err != nil {
		return err
	}
	if r.scrubDue {
		if _, err := r.stack.pool.Scrub(ctx, r.progress); err != nil {
			return err
		}
	}
	if err := r.stack.pool.Settle(ctx); err != nil {
		r.done.Stalled = err.Error()
	}
	return ctx.Err()
}

// collect words a loss of the logical layer, and keeps it until the pool can be asked for its path.
func (r *repair) collect(loss logical.Loss) {
	if loss.File == (file.ID{}) {
		loss.What = "the pool has lost " + loss.What
	} else {
		loss.What = "it has lost " + loss.What
	}
	r.unnamed = append(r.unnamed, loss)
}

// reportNamed reports those of the logical layer's losses whose paths can be read by now.
func (r *repair) reportNamed() {
	var left []logical.Loss
	for _, loss := range r.unnamed {
		path, err := naming.Path(r.stack.cache, loss.File)
		if err == nil || loss.File == (file.ID{}) {
			r.lose(loss.File, path, loss.What)
		} else {
			left = append(left, loss)
		}
	}
	r.unnamed = left
}

func (r *repair) reportUnnamed() {
	for _, loss := range r.unnamed {
		r.lose(loss.File, "", loss.What)
	}
	r.unnamed = nil
}

// lose reports a loss. The path is within the file's volume, or empty.
func (r *repair) lose(id file.ID, path, what string) {
	loss := api.Loss{Inode: uint64(id.Number), What: what}
	if x, known := r.places[id.Volume]; known {
		loss.Volume = x.String()
		if path != "" {
			loss.Path = x.root() + path
		}
	}
	r.done.Found++
	r.report(loss)
}

func (r *repair) repairNames(ctx context.Context) error {
	damaged, err := readDamagedSnapshots(r.stack.pool)
	if err != nil {
		return err
	}
	if !r.done.DryRun { // what they have brought may be damaged, and they can be repeated
		if err := abandonTransfers(r.stack); err != nil {
			return err
		}
	}
	for _, x := range r.stack.volumes.subjects() {
		switch {
		case r.stack.volumes.isBlank(x), damaged.has(x), r.stack.volumes.shown(x) != x.id():
		case x.isSnapshot():
			err = r.inspectSnapshot(ctx, x)
		default:
			err = r.repairVolume(ctx, x)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", x, err)
		}
	}
	return nil
}

func (r *repair) repairVolume(ctx context.Context, x subject) error {
	store, changed := interruptible{r.stack.cache, ctx}, false
	err := naming.Repair(store, x.id(), uint32(os.Geteuid()), uint32(os.Getegid()), func(f naming.Finding) {
		changed = true
		if f.Loss {
			r.lose(f.File, f.Path, f.What)
		} else {
			r.done.Restored++
		}
	})
	if err != nil || !changed {
		return err
	}
	problem, err := firstProblem(store, x)
	if problem != nil {
		return fmt.Errorf("a problem is left: %w", problem)
	}
	return err
}

// inspectSnapshot notes a snapshot whose names are damaged, as nothing can rewrite them.
func (r *repair) inspectSnapshot(ctx context.Context, x subject) error {
	problem, err := firstProblem(interruptible{r.stack.cache, ctx}, x)
	switch {
	case err != nil, problem == nil:
		return err
	case errors.Is(problem, file.ErrIO): // it may be sound
		return problem
	}
	r.lose(file.ID{Volume: x.id()}, "/", damagedSnapshotAdvice(x))
	if r.done.DryRun {
		return nil
	}
	return noteDamagedSnapshot(r.stack.pool, x)
}

func firstProblem(store file.Store, x subject) (first, err error) {
	err = naming.Check(store, x.id(), func(problem error) {
		if first == nil {
			first = problem
		}
	})
	return first, err
}
