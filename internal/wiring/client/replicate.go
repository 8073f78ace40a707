package client

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"loris/internal/lib/stream"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/internal/wiring/keys"
)

// Replication says what to replicate, and where to.
type Replication struct {
	Source, Target api.Address
	Remote         *Remote // nil if the target is on this machine
	Force          bool    // what has changed in the target is given up
	// TargetKeys, if set, unlock an unmounted target on this machine in place of the client's.
	TargetKeys *keys.Chain
}

// Replicate brings a replica up to date with a volume. It takes a snapshot of changes that
// none has, and sends each snapshot after the newest that both have.
func (c Client) Replicate(ctx context.Context, r Replication) (done api.Replicated, err error) {
	source, err := c.describeSource(ctx, r.Source)
	if err != nil {
		return done, err
	}
	target, err := c.describeTarget(ctx, r)
	if err != nil {
		return done, err
	}
	if source.PoolID == target.PoolID && strings.EqualFold(source.Name, target.Name) {
		return done, fmt.Errorf("cannot replicate %s to itself: name another volume", source.Name)
	}
	// A replica that has gone its own way is put right, or refused, by the next stream.
	stray := len(planTransfer(source, target).Snapshots) == 0 && (target.Changed || !sameNewest(source, target))
	// A pool that is full or read-only can still send what it has.
	_, unsaved := Do(ctx, c, r.Source.Pool, api.TakeForReplica{Address: r.Source, Always: stray})
	if !source.Changed && !stray {
		unsaved = nil
	}
	source, err = c.describeSource(ctx, r.Source)
	if err != nil {
		return done, err
	}
	done, err = c.catchUp(ctx, r, source, target)
	if err == nil && unsaved != nil {
		err = fmt.Errorf("%s has the snapshots of %s, but not its latest state: %w", target.Name, source.Name, unsaved)
	}
	return done, err
}

func (c Client) describeSource(ctx context.Context, a api.Address) (api.Replica, error) {
	source, err := Do(ctx, c, a.Pool, api.DescribeReplica{Address: a})
	if err == nil && !source.Exists {
		err = fmt.Errorf("there is no volume %s: loris volume list %s shows those that there are", source.Name, a.Pool)
	}
	return source, err
}

func (c Client) describeTarget(ctx context.Context, r Replication) (api.Replica, error) {
	if r.Remote != nil {
		return r.Remote.describe(ctx, r.Target, c.Watcher)
	}
	c.Keys = cmp.Or(r.TargetKeys, c.Keys)
	return Do(ctx, c, r.Target.Pool, api.DescribeReplica{Address: r.Target})
}

func sameNewest(a, b api.Replica) bool {
	return len(a.Snapshots) > 0 && len(b.Snapshots) > 0 && a.Snapshots[len(a.Snapshots)-1].Identity == b.Snapshots[len(b.Snapshots)-1].Identity
}

// planTransfer lists the snapshots after the newest that both volumes have.
func planTransfer(source, target api.Replica) (plan api.Send) {
	has := map[stream.Identity]bool{}
	for _, s := range target.Snapshots {
		has[s.Identity] = true
	}
	var base stream.Identity
	missing := source.Snapshots
	for i, s := range source.Snapshots {
		if has[s.Identity] {
			plan.Base, base, missing = s.Name, s.Identity, source.Snapshots[i+1:]
		}
	}
	if u := target.Unfinished; u != nil && u.Base == base {
		if i := slices.IndexFunc(missing, func(s api.ReplicaSnapshot) bool { return s.Identity == u.Snapshot }); i >= 0 {
			missing = missing[i:]
			plan.Resume, _ = stream.ParsePosition(u.Resume) // else the receiver passes over what it has
		}
	}
	for _, s := range missing {
		plan.Snapshots = append(plan.Snapshots, s.Name)
	}
	return plan
}

// catchUp sends what the target lacks. Meanwhile the source keeps all of that, and
// afterwards only what the next transfer needs.
func (c Client) catchUp(ctx context.Context, r Replication, source, target api.Replica) (done api.Replicated, err error) {
	plan := planTransfer(source, target)
	plan.Volume, done.Newest = r.Source, plan.Base
	hold := func(names ...string) {
		replica := fmt.Sprintf("%s (%.8s)", strings.ToLower(target.Name), target.PoolID)
		names = slices.DeleteFunc(names, func(name string) bool { return name == "" })
		if _, err := Do(ctx, c, r.Source.Pool, api.HoldSnapshots{Address: r.Source, Replica: replica, Snapshots: names}); err != nil && ctx.Err() == nil {
			c.Watcher.Note("the snapshots that the replica needs may expire: " + err.Error())
		}
	}
	if len(plan.Snapshots) == 0 {
		hold(plan.Base)
		return done, nil
	}
	hold(append([]string{plan.Base}, plan.Snapshots...)...)
	done.Received, err = c.transfer(ctx, r, plan)
	if err == nil {
		done.Newest = plan.Snapshots[len(plan.Snapshots)-1]
		hold(done.Newest)
		return done, nil
	}
	// A replica that fails night after night must not make the source keep everything.
	if ctx.Err() == nil {
		if target, unknown := c.describeTarget(ctx, r); unknown == nil {
			rest := planTransfer(source, target)
			hold(append([]string{rest.Base}, rest.Snapshots[:min(1, len(rest.Snapshots))]...)...)
		}
	}
	return done, err
}

func (c Client) transfer(ctx context.Context, r Replication, plan api.Send) (received api.Received, err error) {
	if r.Remote == nil && strings.EqualFold(string(r.Source.Pool), string(r.Target.Pool)) {
		return Do(ctx, c, r.Target.Pool, api.Receive{Address: r.Target, Force: r.Force, From: &plan})
	}
	in, out, err := newPipe()
	if err != nil {
		return received, err
	}
	ended := make(chan error, 1)
	go func() {
		var err error
		received, err = c.receiveAt(ctx, r, in)
		_ = in.Close()
		ended <- err
	}()
	sent, err := Do(control.WithPipe(ctx, out), c, r.Source.Pool, plan)
	_ = out.Close()
	err = cmp.Or(err, <-ended) // after the sender's failure, the receiver only says that it was cut short
	if err == nil && (sent.Unread || len(received.Snapshots) != len(plan.Snapshots)) {
		err = fmt.Errorf("the receiver has taken %d of %d snapshots: run this again", len(received.Snapshots), len(plan.Snapshots))
	}
	return received, err
}

func (c Client) receiveAt(ctx context.Context, r Replication, in *os.File) (api.Received, error) {
	if r.Remote != nil {
		return r.Remote.receive(ctx, r.Target, r.Force, in, c.Watcher)
	}
	c.Watcher, c.Keys = notesOnly{c.Watcher}, cmp.Or(r.TargetKeys, c.Keys)
	return Do(control.WithPipe(ctx, in), c, r.Target.Pool, api.Receive{Address: r.Target, Force: r.Force})
}

// notesOnly leaves the progress to the sender.
type notesOnly struct{ control.Watcher }

func (notesOnly) Progress(_, _ int64) {}
