package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"loris/internal/lib/stream"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/server/backup"
)

// volumeName returns the name of the volume that an address means.
func volumeName(a api.Address) string { return cmp.Or(a.Volume, "main") }

func receive(ctx context.Context, s *stack, c api.Receive, watcher control.Watcher) (api.Received, error) {
	r := &receipt{Watcher: watcher, stack: s, name: volumeName(c.Address), force: c.Force}
	if c.From != nil {
		err := r.fromSamePool(ctx, *c.From)
		return r.done, err
	}
	pipe, release, err := usePipe(ctx)
	if err != nil {
		return r.done, err
	}
	defer release()
	err = r.from(ctx, pipe)
	return r.done, err
}

// receipt is one run of the command.
type receipt struct {
	control.Watcher
	stack *stack
	name  string // of the volume
	force bool
	done  api.Received
}

// Note passes on that a policy has been adapted, once.
func (r *receipt) Note(text string) {
	if !slices.Contains(r.done.Adapted, text) {
		r.done.Adapted = append(r.done.Adapted, text)
		r.Watcher.Note(text)
	}
}

// fromSamePool runs the sender too, as only one command can open an unmounted pool.
func (r *receipt) fromSamePool(ctx context.Context, c api.Send) error {
	in, out := io.Pipe()
	sent := make(chan error, 1)
	go func() {
		_, err := sendTo(ctx, r.stack, c, out, r.Watcher)
		_ = out.Close()
		sent <- err
	}()
	err := r.from(ctx, in)
	_ = in.Close()
	return cmp.Or(<-sent, err)
}

func (r *receipt) from(ctx context.Context, input io.Reader) error {
	in := stream.NewReader(input)
	for {
		h, err := in.Begin()
		if errors.Is(err, stream.ErrEmpty) && len(r.done.Snapshots) > 0 {
			return nil
		}
		if err == nil {
			err = r.receiveOne(ctx, h, in)
		}
		r.done.Bytes = in.Offset()
		if err := errors.Join(r.explain(ctx, err), freeDestroyed(ctx, r.stack)); err != nil {
			return err
		}
	}
}

func (r *receipt) receiveOne(ctx context.Context, h stream.Header, in *stream.Reader) error {
	reception, end, err := r.begin(ctx, h)
	if err != nil {
		return err
	}
	defer end()
	r.done.Resumed = r.done.Resumed || reception.Resumes()
	if err := reception.Apply(ctx, in); err != nil {
		return err
	}
	s := r.stack
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	if err := r.ensureUnmounted(reception); err != nil {
		return err
	}
	if err := reception.Commit(); err != nil {
		return err
	}
	r.done.Snapshots = append(r.done.Snapshots, h.Snapshot.Name)
	r.done.Dropped = append(r.done.Dropped, backup.Names(reception.Superseded)...)
	x, err := s.volumes.find(api.Address{Volume: r.name})
	if err != nil {
		return err
	}
	expired, err := dropExpired(s, x, time.Now())
	r.done.Dropped = append(r.done.Dropped, expired...)
	return err
}

// begin stages the volume, and keeps other commands from it until end is called.
func (r *receipt) begin(ctx context.Context, h stream.Header) (reception *backup.Reception, end func(), err error) {
	volumes := r.stack.volumes
	volumes.changing.Lock()
	defer volumes.changing.Unlock()
	if err := volumes.ensureIdle(r.name); err != nil {
		return nil, nil, backup.Refusal{Err: err}
	}
	reception, err = volumes.backups().Plan(ctx, r.name, h, r.force, r)
	if err != nil {
		return nil, nil, err
	}
	if err := r.ensureUnmounted(reception); err != nil {
		return nil, nil, err
	}
	if err := reception.Begin(); err != nil {
		return nil, nil, err
	}
	return reception, volumes.uses.begin(reception.Volume), nil
}

// ensureUnmounted refuses if the volume is mounted, or a snapshot that is to go.
func (r *receipt) ensureUnmounted(reception *backup.Reception) error {
	s := r.stack
	subjects := slices.DeleteFunc(s.volumes.subjects(), func(x subject) bool {
		return x.id() != reception.Volume && !slices.Contains(backup.IDs(reception.Superseded), x.id())
	})
	err := s.mounts.ensureUnmounted(subjects...)
	if errors.Is(err, control.ErrNoDaemon) { // the command cannot be tried again, as it has read from its input
		return fmt.Errorf("it %w still, or in use after a lazy unmount: try again when that has ended", errMounted)
	}
	return err
}

// explain names the volume and the next step.
func (r *receipt) explain(ctx context.Context, cause error) error {
	if cause == nil {
		return nil
	}
	pool := r.stack.pool
	target := string(pool.name) + "/" + r.name
	action := "receive into " + target
	if n := len(r.done.Snapshots); n > 0 {
		action = fmt.Sprintf("receive more than snapshot %s into %s", r.done.Snapshots[n-1], target)
	}
	var err error
	switch advice := streamAdvice(cause); {
	case ctx.Err() != nil:
		err = ctx.Err()
	case errors.As(cause, new(backup.Refusal)):
		return fmt.Errorf("cannot %s: %w", action, cause)
	case advice != "":
		err = fmt.Errorf("cannot %s: %w: %s", action, cause, advice)
	default:
		err = pool.refused(action, cause)
	}
	if u, _ := r.stack.volumes.backups().Unfinished(r.name); u.Position != (stream.Position{}) {
		return fmt.Errorf("%w\nwhat has arrived is kept out of sight: to go on from there, run loris replicate again, or loris send with --resume %v"+
			"\nto drop it, run loris receive %s --abort", err, u.Position, target)
	}
	return err
}

func streamAdvice(cause error) string {
	switch {
	case errors.Is(cause, stream.ErrEmpty), errors.Is(cause, stream.ErrNotStream):
		return "give it what loris send writes, unpacked if it was compressed"
	case errors.Is(cause, stream.ErrNewer):
		return "upgrade Loris on this machine"
	case errors.Is(cause, stream.ErrCutShort), errors.Is(cause, stream.ErrDamaged):
		return "send it again"
	case errors.Is(cause, stream.ErrInvalid):
		return "run loris check on the pool that it came from"
	}
	return ""
}

func abortReceive(ctx context.Context, s *stack, a api.AbortReceive, _ control.Watcher) (api.Done, error) {
	s.volumes.changing.Lock()
	defer s.volumes.changing.Unlock()
	name := volumeName(a.Address)
	if err := s.volumes.ensureIdle(name); err != nil {
		return api.Done{}, err
	}
	v, staged := s.pool.History().StageNamed(name)
	if !staged {
		return api.Done{}, fmt.Errorf("there is no unfinished transfer to %s/%s: loris volume list %[1]s names those that there are", s.pool.name, name)
	}
	if err := s.volumes.backups().Abandon(v.ID); err != nil {
		return api.Done{}, s.pool.refused(fmt.Sprintf("drop the unfinished transfer to %s/%s", s.pool.name, name), err)
	}
	return api.Done{}, freeDestroyed(ctx, s)
}

// abandonTransfers drops all unfinished transfers of a pool that no other command uses.
func abandonTransfers(s *stack) error {
	for _, v := range s.pool.History().Staged() {
		if err := s.volumes.backups().Abandon(v.ID); err != nil {
			return err
		}
	}
	return nil
}
