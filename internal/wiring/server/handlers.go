package server

import (
	"context"
	"errors"
	"fmt"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

// handlers lists every command. The daemon also takes the requests that make and
// end mounts.
func handlers() []handler {
	return []handler{
		handle(listMounts),
		handle(getStatus),
		handle(setPool),
		handle(syncPool),
		handle(scrub),
		handle(listJobs),
		handle(controlJob),
		handle(upgrade),
		handle(listKeys),
		handle(getSlots),
		handle(addKey),
		handle(removeKey),
		handle(addDevices),
		handle(removeDevice),
		handle(replaceDevice),
		handle(growDevice),
		handle(bringOnline),
		handle(takeOffline),
		handle(setDevice),
		handle(createVolume),
		handle(setVolume),
		handle(setKeep),
		handle(cloneVolume),
		handle(renameVolume),
		handle(destroyVolume),
		handle(listVolumes),
		handle(createSnapshot),
		handle(destroySnapshot),
		handle(destroySnapshots),
		handle(rollback),
		handle(listSnapshots),
		handle(diffSnapshots),
		handle(send),
		handle(receive),
		handle(abortReceive),
		handle(describeReplica),
		handle(takeForReplica),
		handle(holdSnapshots),
		handle(shareBlocks),
		handle(evict),
		handle(tryDevice),
		handle(tryPolicy),
		handle(awaitPolicy),
		handle(explain),
		handle(migrate),
		handle(runTiering),
		handle(setTiering),
		handle(getActivity),
		handle(followRequests),
		handle(survey),
		handle(getReport),
	}
}

// handler is a [commandFunc] of any command.
type handler interface {
	inDaemon(*daemon) control.Handler
}

// commandFunc carries out the commands of type C.
type commandFunc[C api.Command[R], R any] func(context.Context, *stack, C, control.Watcher) (R, error)

func handle[C api.Command[R], R any](run commandFunc[C, R]) handler { return run }

func (run commandFunc[C, R]) inDaemon(d *daemon) control.Handler {
	return control.Handle(func(ctx context.Context, command C, watcher control.Watcher) (answer R, err error) {
		admitted := d.admit()
		if !admitted {
			return answer, control.ErrNoDaemon
		}
		defer d.commands.Done()
		pool := d.stack.pool
		if command.Needs().Write && !pool.writable {
			return answer, fmt.Errorf("pool %s is mounted read-only: unmount it, or mount it without -o ro", pool.name)
		}
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(d.stopping, cancel)()
		answer, err = run(ctx, d.stack, command, watcher)
		if err != nil && d.stopping.Err() != nil && !errors.Is(err, control.ErrNoDaemon) {
			err = fmt.Errorf("pool %s was unmounted during this command (%s): run it again", pool.name, err.Error())
		}
		return answer, err
	})
}
