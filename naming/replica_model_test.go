package naming_test

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/internal/wiring/server/backup"
	"loris/naming"
)

// model replicates between two pools. It knows each snapshot from a walk of the live volume
// just before that was taken.
type model struct {
	*testing.T
	rng            *rand.Rand
	source, target *side
	states         map[stream.Identity]naming.State
}

func TestReplicationModel(t *testing.T) {
	soak, _ := strconv.Atoi(os.Getenv("LORIS_SOAK"))
	for seed := range 3 * max(soak, 1) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &model{T: t, rng: rand.New(rand.NewPCG(uint64(seed), 16)), states: map[stream.Identity]naming.State{}}
			m.source, m.target = newSource(t, 96, 96, 96), newSide(t, 96, 96, 96)
			for range 14 {
				m.round()
			}
			m.source.Check()
			m.target.Check()
		})
	}
}

func (m *model) chance(in int) bool { return m.rng.IntN(in) == 0 }

func (m *model) change(s *side, count int) {
	d := s.driver()
	for range count {
		s.Must(d.ChangeAtRandom(m.rng))
	}
	if m.chance(2) {
		d.Reap()
	}
}

func (m *model) snapshot(s *side) {
	state := s.state(s.home().ID)
	s.snapshot(fmt.Sprint("s", len(m.states)))
	all := s.snapshots()
	m.states[all[len(all)-1].Identity] = state
}

func (m *model) round() {
	s := m.source
	if all := s.snapshots(); len(all) > 0 && m.chance(6) {
		s.Must(s.Pool.Rollback(all[m.rng.IntN(len(all))].ID))
		s.Cache.Forget(append(backup.IDs(all), s.home().ID)...)
	}
	for range 1 + m.rng.IntN(2) {
		m.change(s, m.rng.IntN(90))
		m.snapshot(s)
	}
	if all := s.snapshots(); len(all) > 2 && m.chance(2) {
		s.Must(s.Pool.DestroySnapshot(all[m.rng.IntN(len(all)-1)].ID))
	}
	if m.chance(2) {
		s.layOutAnew()
	}
	all := s.snapshots()
	m.checkDiff(all[m.rng.IntN(len(all))], all[m.rng.IntN(len(all))])
	m.checkDiff(all[max(0, len(all)-2)], all[len(all)-1])
	if m.chance(5) {
		m.checkClone(all[m.rng.IntN(len(all))])
	}
	m.replicate()
	if m.chance(3) {
		m.target.layOutAnew() // which is no change to the replica
	}
	if m.chance(4) { // the replica is used, or only read
		m.change(m.target, m.rng.IntN(20))
		m.target.Must(m.target.driver().Access(naming.Root))
		m.target.Must(m.target.Pool.Checkpoint())
	}
	if m.chance(5) { // the replica takes over, and gives out numbers that the source has used
		m.change(s, 40)
		m.snapshot(s)
		m.source, m.target = m.target, m.source
	}
}

func (m *model) checkClone(snapshot backup.Snapshot) {
	s := m.source
	volume, err := s.store().BeginClone(snapshot.ID, "clone", s)
	s.Must(err)
	s.Must(s.store().FinishClone(m.Context(), snapshot.ID, volume, s))
	s.expect("the clone", volume, m.states[snapshot.Identity])
	for d, i := naming.NewDriver(s.Cache, volume), 0; i < 30; i++ {
		s.Must(d.ChangeAtRandom(m.rng))
	}
	s.expect("the clone's snapshot", snapshot.ID, m.states[snapshot.Identity])
	s.Must(s.Pool.DestroyVolume(volume))
}

func (m *model) replicate() {
	for {
		var base backup.Snapshot
		has := m.target.snapshots()
		missing := m.source.snapshots()
		for i, s := range missing {
			if slices.ContainsFunc(has, func(other backup.Snapshot) bool { return other.Identity == s.Identity }) {
				base, missing = s, m.source.snapshots()[i+1:]
			}
		}
		if len(missing) == 0 {
			break
		}
		m.transfer(missing[0], base)
	}
	for _, s := range m.target.snapshots() {
		m.target.expect("the replica's snapshot "+s.Name, s.ID, m.states[s.Identity])
	}
}

// transfer makes one attempt, during which the power may fail on either side.
func (m *model) transfer(next, base backup.Snapshot) {
	t := m.target
	before, hadSnapshots := t.state(t.home().ID), t.snapshots()
	var resume stream.Position
	u, err := t.store().Unfinished("home")
	t.Must(err)
	if u.Snapshot == next.Identity && u.Base == base.Identity && !m.chance(4) {
		resume = u.Position
	}
	input, whole := m.send(next, base, resume)
	changed := len(before) > 1 && base.ID == 0 || base.ID != 0 && !reflect.DeepEqual(withoutAtimes(before), withoutAtimes(m.states[base.Identity]))
	if changed && whole {
		if err := t.receive(bytes.NewReader(input), false); !isRefusal(err) {
			m.Fatalf("a replica that was changed gives %v", err)
		}
	}
	cut := m.chance(2)
	if cut {
		t.Power.CutAfter(m.rng.IntN(1 + len(input)/400))
	}
	err = t.receive(&trickle{m, bytes.NewReader(input)}, changed)
	if err != nil && whole && !t.Power.Off() {
		m.Fatal(err)
	}
	if cut {
		t.Abandon()
		t.Open()
	}
	if has := t.snapshots(); len(has) > 0 && has[len(has)-1].Identity == next.Identity {
		t.expect("the replica", t.home().ID, m.states[next.Identity])
		return
	}
	if err == nil || !reflect.DeepEqual(t.snapshots(), hadSnapshots) {
		m.Fatalf("after %v, the replica has the snapshots %v", err, backup.Names(t.snapshots()))
	}
	if home := t.home().ID; home != 0 && m.chance(5) {
		t.Must(t.store().Abandon(home))
	}
	t.expect("the replica after a failure", t.home().ID, before)
}

func withoutAtimes(state naming.State) naming.State {
	plain := naming.State{}
	for n, f := range state {
		plain[n] = new(*f)
		plain[n].Attr.Atime, plain[n].Attr.Atimensec = 0, 0
	}
	return plain
}

func (m *model) send(next, base backup.Snapshot, resume stream.Position) (output []byte, whole bool) {
	s := m.source
	var out bytes.Buffer
	s.Must(s.store().Send(m.Context(), stream.NewWriter(&out), next.ID, base.ID, resume, s))
	if !m.chance(4) {
		return out.Bytes(), true
	}
	s.Abandon()
	s.Open()
	s.layOutAnew() // so the next stream may cut its data differently
	return out.Bytes()[:m.rng.IntN(out.Len())], false
}

// trickle passes a stream on in small parts, between which the receiver may make some durable.
type trickle struct {
	*model
	io.Reader
}

func (t *trickle) Read(p []byte) (int, error) {
	pool := t.target.Pool
	switch staged, _ := pool.History().StageNamed("home"); t.rng.IntN(16) {
	case 0:
		_ = pool.Checkpoint() // the power may be off
	case 1:
		_ = t.target.Cache.Sync(file.ID{Volume: staged.ID, Number: naming.Root})
	case 2:
		_ = pool.WriteBack()
	}
	return t.Reader.Read(p[:min(len(p), 1+t.rng.IntN(1<<t.rng.IntN(15)))])
}

func (m *model) checkDiff(from, to backup.Snapshot) {
	got, err := m.source.store().Diff(m.Context(), from.ID, to.ID)
	m.source.Must(err)
	want := modelDiff(m.states[from.Identity], m.states[to.Identity])
	for _, list := range [][]naming.Difference{got, want} {
		slices.SortFunc(list, func(a, b naming.Difference) int { return cmp.Compare(fmt.Sprint(a), fmt.Sprint(b)) })
	}
	if !slices.Equal(got, want) {
		m.Fatalf("the diff from %s to %s is\n%q, not\n%q", from.Name, to.Name, got, want)
	}
}

// modelDiff compares every file of two states.
func modelDiff(from, to naming.State) (list []naming.Difference) {
	type slot struct {
		folder file.Number
		name   string
		kind   uint32
	}
	removed, added := map[slot]string{}, map[slot]string{}
	numbers := maps.Clone(from)
	maps.Copy(numbers, to)
	for n := range numbers {
		old, next := cmp.Or(from[n], &naming.FileState{}), cmp.Or(to[n], &naming.FileState{})
		same := kindOf(old) == kindOf(next)
		gone, come := placesBeyond(old, next, same), placesBeyond(next, old, same)
		for same && len(gone) > 0 && len(come) > 0 {
			list = append(list, naming.Difference{Change: "renamed", Path: come[0].Path, OldPath: gone[0].Path})
			gone, come = gone[1:], come[1:]
		}
		for _, p := range gone {
			removed[slot{p.Folder, p.Name, kindOf(old)}] = p.Path
		}
		for _, p := range next.Places {
			if slices.Contains(come, p) {
				added[slot{p.Folder, p.Name, kindOf(next)}] = p.Path
			} else if contents(old) != contents(next) {
				list = append(list, naming.Difference{Change: "modified", Path: p.Path})
			}
		}
	}
	for s, path := range added {
		change := "added"
		if removed[s] != "" && s.kind != syscall.S_IFDIR {
			change = "modified"
			delete(removed, s)
		}
		list = append(list, naming.Difference{Change: change, Path: path})
	}
	for _, path := range removed {
		list = append(list, naming.Difference{Change: "removed", Path: path})
	}
	return list
}

func kindOf(f *naming.FileState) uint32 { return f.Attr.Mode & syscall.S_IFMT }

func placesBeyond(f, other *naming.FileState, same bool) []naming.Place {
	places := slices.DeleteFunc(slices.Clone(f.Places), func(p naming.Place) bool {
		return same && slices.ContainsFunc(other.Places, func(q naming.Place) bool { return p.Folder == q.Folder && p.Name == q.Name })
	})
	slices.SortFunc(places, func(a, b naming.Place) int {
		return cmp.Or(cmp.Compare(a.Folder, b.Folder), cmp.Compare(a.Name, b.Name))
	})
	return places
}

// contents describes all of a file whose change makes it count as modified.
func contents(f *naming.FileState) string {
	zeros := xxhash.Sum64(make([]byte, file.BlockSize))
	blocks := maps.Clone(f.Blocks)
	maps.DeleteFunc(blocks, func(_ file.Block, sum uint64) bool { return sum == zeros })
	text := fmt.Sprint(f.Attr.Mode, f.Attr.Owner, f.Attr.Size, f.Attr.Rdev, f.Target, f.Xattrs, blocks)
	if kindOf(f) != syscall.S_IFDIR {
		text += fmt.Sprint(f.Attr.Mtime, f.Attr.Mtimensec)
	}
	for _, s := range file.Settings() {
		if f.Policy.Owns(s) {
			text += string(s) + f.Policy.Get(s)
		}
	}
	return text
}
