package backup

import (
	"fmt"

	"loris/file"
	"loris/logical"
)

// maxAdaptations bounds those that are reported for one stream.
const maxAdaptations = 100

// adapter fits policies to a pool, and reports each setting that it changes once.
type adapter struct {
	pool    *logical.Pool
	watcher Watcher
	told    map[string]bool
}

func newAdapter(pool *logical.Pool, watcher Watcher) *adapter {
	return &adapter{pool, watcher, map[string]bool{}}
}

func (a *adapter) meets(p file.Policy) bool {
	_, err := a.pool.Resolve(0, p)
	return err == nil
}

func (a *adapter) adapt(wanted file.Policy) file.Policy {
	if wanted == (file.Policy{}) || a.meets(wanted) {
		return wanted
	}
	p := wanted
	for !a.meets(file.Policy{RAID: p.RAID}) && p.RAID.Level != file.None {
		p.RAID = narrower(p.RAID)
	}
	if !a.meets(file.Policy{Tier: p.Tier}) {
		p.Tier = file.TierAuto
	}
	a.report(file.SettingRAID, wanted, p, "too few devices")
	a.report(file.SettingTier, wanted, p, "no such device")
	return p
}

// narrower returns the next RAID level that takes fewer devices. It gives up efficiency
// before redundancy.
func narrower(r file.RAID) file.RAID {
	switch {
	case r.Data > 2:
		r.Data--
		return r
	case r.Level == file.Parity:
		return file.RAID{Level: file.Mirror, Data: 1, Spare: r.Spare}
	case r.Spare > 1:
		r.Spare--
		return r
	}
	return file.RAID{Level: file.None, Data: 1}
}

func (a *adapter) report(s file.Setting, wanted, got file.Policy, reason string) {
	text := fmt.Sprintf("%[1]s=%[2]s becomes %[1]s=%[3]s, as pool %[4]s has %[5]s", s, wanted.Get(s), got.Get(s), a.pool.Label().PoolName, reason)
	if wanted.Get(s) != got.Get(s) && !a.told[text] && len(a.told) < maxAdaptations {
		a.told[text] = true
		a.watcher.Note(text)
	}
}

// follow returns a replica's default policy after a stream. It takes the settings that the
// source has changed since the base, and so keeps those that were chosen for the replica.
// After a full stream, it takes those that the replica has not set.
func follow(replica, base, source file.Policy, full bool) file.Policy {
	for _, s := range file.Settings() {
		if full && replica.Get(s) == "" || !full && base.Get(s) != source.Get(s) {
			replica = replica.Without(s, source)
		}
	}
	return replica
}
