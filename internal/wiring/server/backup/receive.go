package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/logical"
	"loris/naming"
)

// Refusal is a reason why a volume does not take a stream. It names the next step.
type Refusal struct{ Err error }

func (r Refusal) Error() string { return r.Err.Error() }

func refusef(format string, args ...any) error { return Refusal{fmt.Errorf(format, args...)} }

// Unfinished is a transfer that a volume can go on with.
type Unfinished struct {
	Volume         file.VolumeID
	Snapshot, Base stream.Identity
	Position       stream.Position // zero if it must begin again
}

// Unfinished returns the unfinished transfer to the volume of some name, or zero.
func (s Store) Unfinished(name string) (u Unfinished, err error) {
	v, staged := s.Pool.History().StageNamed(name)
	if !staged {
		return Unfinished{}, nil
	}
	u = Unfinished{Volume: v.ID, Snapshot: v.Stage.Snapshot, Base: v.Stage.Base}
	if v.Writable() {
		u.Position, err = naming.Progress(s.Cache, v.ID, v.Stage.ID)
	}
	return u, err
}

// Reception is the receiving of one stream. Call Begin, Apply and Commit in turn.
type Reception struct {
	// Volume is zero until Begin if the stream makes the volume.
	Volume file.VolumeID
	// Superseded are the snapshots that Commit destroys.
	Superseded []Snapshot

	store   Store
	name    string
	header  stream.Header
	base    file.VolumeID
	isNew   bool
	earlier Unfinished
	resumes bool
	adapter *adapter
	watcher Watcher
}

// Plan checks that the volume of some name can take a stream, or be made from it. It changes
// nothing. With force, what has changed in the volume since the stream's base is given up.
func (s Store) Plan(ctx context.Context, name string, h stream.Header, force bool, watcher Watcher) (r *Reception, err error) {
	if logical.CheckName(h.Snapshot.Name) != nil {
		return nil, fmt.Errorf("%w: no snapshot can be named %q", stream.ErrInvalid, h.Snapshot.Name)
	}
	v, exists := s.volumeNamed(name)
	r = &Reception{Volume: v.ID, store: s, name: name, header: h, isNew: !exists, adapter: newAdapter(s.Pool, watcher), watcher: watcher}
	snapshots, err := s.Snapshots(v.ID)
	if err != nil {
		return nil, err
	}
	if err := r.planHistory(ctx, snapshots, force); err != nil {
		return nil, err
	}
	r.earlier, err = s.Unfinished(name)
	if err != nil {
		return nil, err
	}
	r.resumes = r.earlier.Snapshot == h.Snapshot.Identity && r.earlier.Base == h.Base.Identity && r.earlier.Position != stream.Position{}
	if h.Resume != (stream.Position{}) && (!r.resumes || r.earlier.Position.Compare(h.Resume) < 0) {
		return nil, refusef("the stream resumes a transfer of snapshot %s at a point that the volume has not reached: send it without --resume", h.Snapshot.Name)
	}
	return r, nil
}

// planHistory finds the stream's base, and the snapshots that are in its way.
func (r *Reception) planHistory(ctx context.Context, snapshots []Snapshot, force bool) error {
	h := r.header
	having := func(id stream.Identity) int {
		return slices.IndexFunc(snapshots, func(s Snapshot) bool { return s.Identity == id })
	}
	if i := having(h.Snapshot.Identity); i >= 0 {
		return refusef("it has snapshot %[1]s already: send a later one with --from %[1]s", snapshots[i].Name)
	}
	var later []Snapshot
	if !h.Base.Identity.IsZero() {
		i := having(h.Base.Identity)
		if i < 0 {
			return r.lacksBase(snapshots)
		}
		r.base, later = snapshots[i].ID, snapshots[i+1:]
	}
	if force {
		r.Superseded = slices.Clone(later)
	} else if err := r.checkUnchanged(ctx, later); err != nil {
		return err
	}
	for _, s := range snapshots[:len(snapshots)-len(r.Superseded)] {
		if !strings.EqualFold(s.Name, h.Snapshot.Name) {
			continue
		}
		if !force && (s.Origin == stream.ByUser || s.Received) {
			return refusef("it has another snapshot that is named %s: destroy that, or add --force to replace it", s.Name)
		}
		r.Superseded = append(r.Superseded, s)
	}
	return nil
}

func (r *Reception) lacksBase(snapshots []Snapshot) error {
	base, lack := r.header.Base.Name, "the volume does not have that snapshot"
	switch {
	case r.isNew:
		lack = "there is no such volume"
	case slices.ContainsFunc(snapshots, func(s Snapshot) bool { return strings.EqualFold(s.Name, base) }):
		lack = "the volume's snapshot of that name is another one"
	}
	return refusef("the stream is an increment that needs its base, snapshot %q, and %s: receive the base first, or send a full stream", base, lack)
}

func (r *Reception) checkUnchanged(ctx context.Context, later []Snapshot) error {
	if r.isNew {
		return nil
	}
	if r.base == 0 {
		empty, err := naming.IsEmpty(r.store.Cache, r.store.Pool.History().Shown(r.Volume))
		if err != nil || empty {
			return err
		}
		return refusef("the volume has files, and no snapshot that the stream builds on: name a new volume, or add --force to replace its files")
	}
	changed, err := r.store.HasChanged(ctx, r.Volume, r.base)
	if err != nil || !changed {
		return err
	}
	loss := "those changes"
	if len(later) > 0 {
		loss += fmt.Sprintf(" and the later %s %s", english.PluralWord(len(later), "snapshot", ""), strings.Join(Names(later), ", "))
	}
	return refusef("the replica has been changed since snapshot %s: add --force to give up %s", r.header.Base.Name, loss)
}

// Resumes reports whether the reception goes on with an unfinished transfer.
func (r *Reception) Resumes() bool { return r.resumes }

// Begin stages the volume, unless an earlier transfer of the same stream has.
func (r *Reception) Begin() error {
	s, h := r.store, r.header
	var policy file.Policy
	if r.isNew {
		policy = r.adapter.adapt(h.Snapshot.Policy.Inherited()) // which a resumed transfer reports again
	}
	if r.resumes {
		r.Volume = r.earlier.Volume
		return nil
	}
	if r.earlier.Volume != 0 {
		if err := s.Abandon(r.earlier.Volume); err != nil {
			return err
		}
	}
	if r.isNew {
		v, err := s.Pool.History().StageNew(r.name, policy, h.Snapshot.Identity)
		r.Volume = v.ID
		return err
	}
	if err := s.ensureRoot(r.Volume); err != nil {
		return err
	}
	_, err := s.Pool.History().Stage(r.Volume, h.Snapshot.Identity, h.Base.Identity)
	return err
}

// Apply applies the stream's records. If it fails, it keeps what has arrived for a later
// transfer, unless that has turned out to make no sense.
func (r *Reception) Apply(ctx context.Context, in *stream.Reader) error {
	err := r.prepare(ctx)
	if err == nil {
		err = r.applyRecords(ctx, in)
	}
	switch {
	case err == nil:
	case errors.Is(err, stream.ErrInvalid):
		err = errors.Join(err, r.store.Abandon(r.Volume))
	default:
		err = cmp.Or(r.store.Pool.Checkpoint(), err)
	}
	return err
}

// prepare makes the volume what the stream builds on, if it is not resumed.
func (r *Reception) prepare(ctx context.Context) error {
	s := r.store
	if r.resumes {
		return nil
	}
	if r.isNew {
		return s.ensureRoot(r.Volume)
	}
	d, err := s.Pool.History().Compare(r.base, s.Pool.History().Shown(r.Volume))
	if err == nil {
		err = naming.Revert(ctx, s.Cache, r.Volume, d)
	}
	if err != nil {
		return err
	}
	return s.Pool.Checkpoint() // a stored position must not outlive this
}

func (r *Reception) applyRecords(ctx context.Context, in *stream.Reader) error {
	v, _ := r.store.Pool.History().StageNamed(r.name)
	receiver := naming.NewReceiver(r.store.Cache, r.Volume, r.base)
	receiver.Adapt(r.adapter.adapt)
	if err := receiver.Resume(v.Stage.ID); err != nil {
		return err
	}
	var done int64
	for ctx.Err() == nil {
		record, err := in.Next()
		if errors.Is(err, io.EOF) {
			return receiver.Finish(ctx)
		}
		if err != nil {
			return cmp.Or(ctx.Err(), err)
		}
		if err := receiver.Apply(record); err != nil {
			return err
		}
		done += stream.Covered(record)
		r.watcher.Progress(done, r.header.Bytes)
	}
	return ctx.Err()
}

// Commit shows the volume and its new snapshot.
func (r *Reception) Commit() error {
	s, h := r.store, r.header
	if v, exists := s.volumeNamed(r.name); exists {
		policy := follow(v.Policy, h.Base.Policy, h.Snapshot.Policy, r.base == 0)
		if policy != v.Policy {
			if err := s.Pool.SetVolume(v.ID, r.adapter.adapt(policy), v.Quota); err != nil {
				r.watcher.Note(fmt.Sprintf("volume %s keeps its default policy: %v", v.Name, err))
			}
		}
	}
	left := s.Pool.Snapshots(r.Volume) // a user may have destroyed some meanwhile
	superseded := slices.DeleteFunc(IDs(r.Superseded), func(id file.VolumeID) bool {
		return !slices.ContainsFunc(left, func(s file.Snapshot) bool { return s.ID == id })
	})
	_, err := s.Pool.History().Commit(r.Volume, h.Snapshot, superseded)
	s.Cache.Forget(superseded...)
	return err
}
