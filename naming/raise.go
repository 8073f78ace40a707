package naming

import (
	"cmp"
	"errors"
	"slices"

	"loris/file"
)

// A file that comes into a folder is raised: it takes the folder's RAID level if it has
// none of its own, and the folder's survives more lost devices. This file has the rule,
// and its use by rename and link. What they cannot do at once goes on the move list.

// raiseMode says what an operation does about the files that it should raise.
type raiseMode uint8

const (
	raiseNow   raiseMode = iota
	raiseLater           // there is no room for the new level, so they are only listed
	raiseNever           // there is no room even to list them
)

// changeNames is change for a request that calls enterFolder. The request succeeds
// even if there is no room for the new level.
func (fs *filesystem) changeNames(build func(*tx) error, files ...file.Number) error {
	var entered []file.Number
	try := func(mode raiseMode, files []file.Number) error {
		return fs.apply(func(t *tx) error {
			t.raiseMode = mode
			err := build(t)
			entered = t.toRaise
			return err
		}, files...)
	}
	lacksRoom := func(err error) bool { return len(entered) > 0 && errors.Is(err, file.ErrNoSpace) }
	err := try(raiseNow, files)
	if lacksRoom(err) {
		err = try(raiseLater, append(slices.Clip(files), rootNumber))
	}
	if lacksRoom(err) {
		err = try(raiseNever, files)
		if err == nil {
			fs.log.Error("a moved file keeps its old RAID level, as the pool is full", "file", fs.id(entered[0]))
		}
	}
	if err != nil {
		return err
	}
	if len(entered) > 0 {
		fs.raiser.wake()
	}
	return fs.syncIfAsked(files[0])
}

// enterFolder raises a file that the operation brings into a folder. If the file is
// a folder too, the caller has locked the root, which holds the move list.
func (fs *filesystem) enterFolder(t *tx, in *inode, folder file.Number) {
	policy, raised, err := fs.raisedPolicy(in, folder)
	if err != nil {
		// A damaged policy is no reason to refuse a name.
		fs.log.Error("cannot give a moved file its folder's RAID level", "file", fs.id(in.number), "cause", err)
	}
	if !raised {
		return
	}
	t.toRaise = append(t.toRaise, in.number)
	switch t.raiseMode {
	case raiseNow:
		t.raise(in, policy)
	case raiseLater:
		t.listMove(in.number, moveLacksRoom)
	case raiseNever:
	}
}

// raise gives a file a policy from raisedPolicy, and leaves a folder's contents to the raiser.
func (t *tx) raise(in *inode, policy file.Policy) {
	t.op.SetAttr(t.id(in.number), file.PolicyKey, policy.Encode())
	if in.entries > 0 {
		t.listMove(in.number, moveQueued)
	}
}

// raisedPolicy returns a file's policy with the safest RAID level among some folders',
// and whether that is a change.
func (fs *filesystem) raisedPolicy(in *inode, folders ...file.Number) (policy file.Policy, raised bool, err error) {
	if !in.isRegular() && !in.isFolder() {
		return policy, false, nil
	}
	policy, err = file.PolicyOf(fs.stack, fs.id(in.number))
	if err != nil || policy.Owns(file.SettingRAID) {
		return policy, false, err
	}
	for _, folder := range folders {
		offered, err := file.PolicyOf(fs.stack, fs.id(folder))
		if err != nil {
			return policy, false, err
		}
		if fs.isSafer(offered.RAID, policy.RAID) {
			policy.RAID, raised = offered.RAID, true
		}
	}
	return policy, raised, nil
}

// isSafer reports whether level a survives more lost devices than level b. A level that
// is not set stands for the volume's default.
func (fs *filesystem) isSafer(a, b file.RAID) bool {
	if a == b {
		return false
	}
	if a.Valid() && b.Valid() {
		return a.Spare > b.Spare
	}
	defaults, err := fs.stack.Resolve(fs.volume, file.Policy{Tier: file.TierAuto})
	if err != nil {
		return false // the pool can no longer meet the default, so neither level is known to be safer
	}
	return cmp.Or(a, defaults.RAID).Spare > cmp.Or(b, defaults.RAID).Spare
}
