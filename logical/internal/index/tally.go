package index

import (
	"bytes"
	"maps"
	"slices"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// maxGroups is how many groups of devices a tally tells apart.
const maxGroups = 256

// Tally counts placements by their devices and their RAID level, and policies by what they
// ask for. Its size does not grow with the index.
type Tally struct {
	groups map[chunk.Group]groupCount
	// loose counts the groups that found no room above, once for each of their devices.
	loose    map[chunk.Group]groupCount
	levels   map[file.RAID]Amount
	policies map[Asked]int64
	clock    uint64 // rises with each change
}

type groupCount struct {
	placements int64
	touched    uint64 // the clock when one of them, or its owners, last changed
}

// Amount is the data that is stored under one RAID level.
type Amount struct {
	Placements int64
	Blocks     file.Block // before redundancy
	Rows       file.Block // of those, with each placement's rounded up
}

// Asked is what a file's policy asks of the pool. Zero values follow its volume's default.
type Asked struct {
	RAID file.RAID
	Tier string
	Dead bool // only snapshots hold the policy
}

func newTally() *Tally {
	return &Tally{
		groups: map[chunk.Group]groupCount{}, loose: map[chunk.Group]groupCount{},
		levels: map[file.RAID]Amount{}, policies: map[Asked]int64{},
	}
}

func (t *Tally) clone() *Tally {
	return &Tally{maps.Clone(t.groups), maps.Clone(t.loose), maps.Clone(t.levels), maps.Clone(t.policies), t.clock}
}

func (t *Tally) empty() bool { return len(t.groups)+len(t.loose)+len(t.levels)+len(t.policies) == 0 }

// addPlacement counts a placement, which may be nil, or with a sign of -1, takes it back.
func (t *Tally) addPlacement(p *chunk.Placement, sign int64) {
	if p == nil {
		return
	}
	for _, g := range p.Groups() {
		t.addGroup(g, sign)
	}
	raid, blocks := p.Coding.RAID, p.Data.Count()
	a := t.levels[raid]
	a.Placements += sign
	a.Blocks += file.Block(sign) * blocks
	a.Rows += file.Block(sign) * ((blocks + file.Block(raid.Data) - 1) / file.Block(raid.Data))
	t.levels[raid] = a
	if a == (Amount{}) {
		delete(t.levels, raid)
	}
}

// addGroup adds to a group's count. Placements of one group are alike, so it does not
// matter which of them were counted as loose: those are taken back last.
func (t *Tally) addGroup(g chunk.Group, n int64) {
	t.clock++
	add := func(counts map[chunk.Group]groupCount, g chunk.Group) {
		counts[g] = groupCount{counts[g].placements + n, t.clock}
		if counts[g].placements == 0 {
			delete(counts, g)
		}
	}
	if _, ok := t.groups[g]; ok || g.Devices == 0 || n > 0 && len(t.groups) < maxGroups {
		add(t.groups, g)
		return
	}
	for d := range g.Devices.All() {
		add(t.loose, chunk.Group{Devices: d.Set(), Fatal: g.Fatal})
	}
}

// The endings of a policy's key: in a live entry, and before the death in a dead version.
const (
	policySuffix     = "\x00" + string(file.PolicyKey)
	deadPolicySuffix = policySuffix + "\x08"
	policyKeyLen     = 1 + wire.IDLen + len(policySuffix)
	deadPolicyKeyLen = 1 + 2*(group+1) + 8
)

// holdsPolicy reports whether a key is that of a file's policy, live or dead.
func holdsPolicy(key []byte) bool {
	switch len(key) {
	case policyKeyLen:
		return key[0] == fileKey && bytes.HasSuffix(key, []byte(policySuffix))
	case deadPolicyKeyLen:
		return key[0] == deadKey && bytes.HasSuffix(key[:len(key)-8], []byte(deadPolicySuffix))
	}
	return false
}

// addPolicy counts the entry of a policy. One that is damaged asks for nothing.
func (t *Tally) addPolicy(key, value []byte, sign int64) {
	e, _ := decodeEntry(key, value)
	policy, err := file.DecodePolicy(e.body)
	if err != nil || policy.RAID == (file.RAID{}) && policy.Tier == "" {
		return
	}
	t.clock++
	asked := Asked{policy.RAID, policy.Tier, key[0] == deadKey}
	t.policies[asked] += sign
	if t.policies[asked] == 0 {
		delete(t.policies, asked)
	}
}

// Levels returns the data by its RAID level. The map must not be modified.
func (t *Tally) Levels() map[file.RAID]Amount { return t.levels }

// Policies returns what the policies of files, and of those in snapshots, ask for.
func (t *Tally) Policies() []Asked { return slices.Collect(maps.Keys(t.policies)) }

// FitsOn reports whether so many devices are sure to be enough for the RAID level of every
// file, and for the redundancy of all data. It does no I/O.
func (x *Index) FitsOn(devices int) bool {
	t := x.Totals().Tally
	if t == nil {
		return false
	}
	fewest := 0
	for _, v := range x.Catalog().Volumes {
		fewest = max(fewest, v.Policy.RAID.Fewest())
	}
	for asked := range t.policies {
		if !asked.Dead {
			fewest = max(fewest, asked.RAID.Fewest())
		}
	}
	for raid := range t.levels {
		fewest = max(fewest, int(raid.Spare)+1)
	}
	return fewest <= devices
}

// eachGroup visits the groups. The loose ones come as one for each number of fatal losses.
func (t *Tally) eachGroup(visit func(chunk.Group, groupCount)) {
	for g, count := range t.groups {
		visit(g, count)
	}
	var devices [chunk.MaxDevices + 1]chunk.Devices
	for g := range t.loose {
		devices[g.Fatal] |= g.Devices
	}
	for g, count := range t.loose {
		visit(chunk.Group{Devices: devices[g.Fatal], Fatal: g.Fatal}, count)
	}
}

// Survives reports whether all data that can be read while some devices are away can also
// be read without some more. In doubt, it says no.
func (t *Tally) Survives(away, more chunk.Devices) (survives bool) {
	survives = true
	t.eachGroup(func(g chunk.Group, _ groupCount) {
		survives = survives && (g.Devices&more&^away == 0 || !g.LostWithout(away|more))
	})
	return survives
}

// Casualties stands for the placements that may have unreadable data. It is zero if there
// are none, and differs from an earlier value if they or their owners have changed.
type Casualties struct {
	count   int64
	touched uint64
}

// Casualties returns the casualties while some devices are away.
func (t *Tally) Casualties(away chunk.Devices) (c Casualties) {
	t.eachGroup(func(g chunk.Group, count groupCount) {
		if g.LostWithout(away) {
			c = Casualties{c.count + count.placements, max(c.touched, count.touched)}
		}
	})
	return c
}

// Encode returns the stored form, in which numbers are varints:
//
//	count | count × (devices | fatal | placements), and the same for the loose groups
//	count | count × (raid | placements | blocks | rows)
//	count | count × (level u8 | data u8 | spare u8 | tier | dead u8 | entries)
func (t *Tally) Encode() []byte {
	var w wire.Writer
	for _, counts := range []map[chunk.Group]groupCount{t.groups, t.loose} {
		encodeSorted(&w, counts, func(w *wire.Writer, g chunk.Group, count groupCount) {
			w.Uint(uint64(g.Devices))
			w.Uint(uint64(g.Fatal))
			w.Int(max(1, count.placements))
		})
	}
	encodeSorted(&w, t.levels, func(w *wire.Writer, raid file.RAID, a Amount) {
		chunk.EncodeRAID(w, raid)
		w.Int(max(0, a.Placements))
		w.Block(max(0, a.Blocks))
		w.Block(max(0, a.Rows))
	})
	encodeSorted(&w, t.policies, func(w *wire.Writer, asked Asked, entries int64) {
		chunk.EncodeRAID(w, asked.RAID)
		w.Text(asked.Tier)
		w.Bool(asked.Dead)
		w.Int(max(1, entries))
	})
	return w
}

// encodeSorted appends the size of a map, and its items in the order of their bytes.
func encodeSorted[K comparable, V any](w *wire.Writer, m map[K]V, encode func(*wire.Writer, K, V)) {
	items := make([][]byte, 0, len(m))
	for key, value := range m {
		var item wire.Writer
		encode(&item, key, value)
		items = append(items, item)
	}
	slices.SortFunc(items, bytes.Compare)
	w.Int(int64(len(items)))
	w.Raw(slices.Concat(items...))
}

// DecodeTally reads what Encode returns.
func DecodeTally(value []byte) (*Tally, error) {
	r, t := wire.Read(value), newTally()
	count := func() int64 { return int64(r.Block()) }
	for _, counts := range []map[chunk.Group]groupCount{t.groups, t.loose} {
		for range r.Int(int64(r.Len())) {
			g := chunk.Group{Devices: chunk.Devices(r.Uint(uint64(chunk.AllDevices))), Fatal: uint8(r.Uint(chunk.MaxDevices))}
			counts[g] = groupCount{placements: count()}
			r.Require(counts[g].placements > 0)
		}
	}
	for range r.Int(int64(r.Len())) {
		raid := chunk.DecodeRAID(&r)
		t.levels[raid] = Amount{count(), r.Block(), r.Block()}
	}
	for range r.Int(int64(r.Len())) {
		asked := Asked{file.RAID{Level: file.Level(r.U8()), Data: r.U8(), Spare: r.U8()}, r.Text(), r.Bool()}
		t.policies[asked] = count()
		r.Require(t.policies[asked] > 0 && (asked.RAID == file.RAID{} || asked.RAID.Valid()))
	}
	if err := r.Done("the tally"); err != nil {
		return nil, err
	}
	return t, nil
}
