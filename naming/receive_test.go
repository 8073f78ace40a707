package naming_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/internal/testrig/memstore"
	"loris/internal/testrig/simpool"
	"loris/naming"
	"loris/physical"
)

const (
	regular = syscall.S_IFREG
	folder  = syscall.S_IFDIR
	mib     = 1 << 20
)

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data)
	return data
}

func (s *side) write(parent file.Number, name string, data []byte) file.Number {
	s.T.Helper()
	n := s.make(parent, name, regular)
	for i, part := range slices.Collect(slices.Chunk(data, mib)) {
		s.Must(s.driver().Write(n, int64(i)*mib, part))
	}
	return n
}

// replicate sends a new snapshot, checks the replica, and returns the snapshot and the stream's size.
func (s *side) replicate(to *side, name string, base file.VolumeID) (file.VolumeID, int) {
	s.T.Helper()
	id := s.snapshot(name)
	input := s.stream(id, base)
	to.take(input)
	to.expect("the replica", to.home().ID, s.state(id))
	return id, len(input)
}

func (s *side) stored() (bytes int64) {
	s.Must(s.Pool.Checkpoint())
	for _, d := range s.Pool.Devices() {
		bytes += d.Used
	}
	return bytes
}

func TestAnIncrementCarriesOnlyWhatChanged(t *testing.T) {
	s, replica := newSource(t, 256), newSide(t, 256)
	d, photos, image := s.driver(), s.make(naming.Root, "photos", folder), s.make(naming.Root, "image", regular)
	for i := range 10000 {
		_, err := d.Make(photos, fmt.Sprint(i), regular)
		s.Must(err)
	}
	for i := range int64(800) { // in more chunks than are compared at once
		s.Must(d.Write(image, i<<27, noise(file.BlockSize)))
	}
	s.Must(d.Edit(image, func(op *file.Op, id file.ID) { op.Truncate(id, 100<<30) }))
	base := s.snapshot("base")
	replica.take(s.stream(base, 0))
	for _, off := range []int64{0, 256 << 27, 257<<27 + mib, 100<<30 - file.BlockSize} {
		s.Must(d.Write(image, off, bytes.Repeat([]byte{1}, file.BlockSize)))
	}
	s.Must(d.Rename(naming.Root, "photos", naming.Root, "pictures", 0))
	next, size := s.replicate(replica, "next", base)
	if size > 4*file.BlockSize+1000 {
		t.Errorf("four blocks and a rename take %d bytes", size)
	}
	t.Logf("four blocks and a rename take %d bytes", size)
	diff, err := s.store().Diff(t.Context(), base, next)
	if want := []naming.Difference{{Change: "modified", Path: "/image"}, {Change: "renamed", Path: "/pictures", OldPath: "/photos"}}; !slices.Equal(diff, want) {
		t.Errorf("the diff is %q, %v", diff, err)
	}
}

func TestClonesStayShared(t *testing.T) {
	s, replica := newSource(t, 128), newSide(t, 128)
	early, original := s.make(naming.Root, "early", regular), s.write(naming.Root, "original", noise(3*mib+100))
	s.Must(s.driver().Copy(original, early, 0, 0, 1<<30))
	s.Must(s.driver().Copy(original, original, 0, 4*mib+file.BlockSize, 3*mib))
	base, size := s.replicate(replica, "base", 0)
	if size > 3*mib+20000 {
		t.Errorf("three copies of 3 MiB take %d bytes", size)
	}
	s.Must(s.driver().Copy(original, s.make(naming.Root, "late", regular), file.BlockSize, 0, 2*mib))
	if _, size := s.replicate(replica, "next", base); size > 2000 {
		t.Errorf("a clone of a file in the base takes %d bytes", size)
	}
	if replica.stored() > s.stored()+mib {
		t.Errorf("the replica takes %d bytes, and its source %d", replica.stored(), s.stored())
	}
}

func TestAClonesOwnPolicyTravels(t *testing.T) {
	s, replica := newSource(t, 128), newSide(t, 128)
	original, clone := s.write(naming.Root, "original", noise(2*mib)), s.make(naming.Root, "clone", regular)
	s.Must(s.driver().Edit(original, func(op *file.Op, id file.ID) { op.Zero(id, 5*file.BlockSize, 2*file.BlockSize) }))
	s.Must(s.driver().Copy(original, clone, 0, 0, 1<<30))
	s.Must(s.driver().SetXattr(clone, "user.loris.compress", []byte("zstd"))) // the two still share their blocks
	s.replicate(replica, "base", 0)
}

func TestPoliciesAreAdaptedAndReported(t *testing.T) {
	for devices, want := range map[int][]string{
		1: {"none", "none", "none", "none"},
		2: {"mirror", "mirror", "mirror", "stripe:2"},
		3: {"parity:2+1", "mirror:3", "mirror:3", "stripe:3"},
	} {
		s, replica := newSource(t, 64, 64, 64, 64), newSide(t, slices.Repeat([]int{64}, devices)...)
		var files []file.Number
		for _, raid := range []string{"parity:3+1", "raid6", "mirror:4", "stripe:4"} {
			files = append(files, s.write(naming.Root, raid, noise(50000)))
			s.Must(s.driver().SetXattr(files[len(files)-1], "user.loris.raid", []byte(raid)))
			s.Must(s.driver().SetXattr(files[len(files)-1], "user.loris.tier", []byte(simpool.Name(3))))
		}
		replica.take(s.stream(s.snapshot("base"), 0))
		state, notes := replica.state(replica.home().ID), strings.Join(replica.notes, "\n")
		for i, n := range files {
			if p := state[n].Policy; p.RAID.String() != want[i] || p.Tier != file.TierAuto || !p.Owns(file.SettingRAID) {
				t.Errorf("on %d devices, %s has %+v", devices, state[n].Places[0].Name, p)
			}
			if !strings.Contains(notes, "raid="+state[n].Places[0].Name+" becomes raid="+want[i]) || strings.Count(notes, "tier=d3 becomes tier=auto") != 1 {
				t.Errorf("on %d devices, the notes are\n%s", devices, notes)
			}
		}
		replica.Check()
	}
}

func TestAReplicaKeepsItsOwnDefaults(t *testing.T) {
	s, replica := newSource(t, 64, 64), newSide(t, 64, 64)
	base, _ := s.replicate(replica, "base", 0)
	none := file.RAID{Level: file.None, Data: 1}
	replica.Must(replica.Pool.SetVolume(replica.home().ID, file.Policy{RAID: none}, 0))
	s.Must(s.Pool.SetVolume(s.home().ID, file.Policy{Compress: file.Zstd}, 0))
	s.replicate(replica, "next", base)
	if p := replica.home().Policy; p != (file.Policy{RAID: none, Compress: file.Zstd}) {
		t.Errorf("the replica's default is %+v", p)
	}
}

// Two pools that replicate in turn can each make a folder with the same number.
func TestTwoFoldersUnderOneNumber(t *testing.T) {
	s, replica := newSource(t, 64), newSide(t, 64)
	s.write(naming.Root, "first", nil) // so that both go on from one number
	s.replicate(replica, "base", 0)
	ours, theirs := s.make(naming.Root, "ours", folder), replica.make(naming.Root, "theirs", folder)
	if ours != theirs {
		t.Fatalf("the folders have the numbers %d and %d", ours, theirs)
	}
	s.make(ours, "moved", regular)
	s.Must(s.driver().Rename(ours, "moved", naming.Root, "moved", 0))
	s.make(ours, "kept", regular)
	unsent := s.snapshot("unsent")
	replica.make(naming.Root, "a", regular)
	replica.make(naming.Root, "b", regular)
	replica.make(theirs, "new", regular)
	s.Must(s.receive(bytes.NewReader(replica.stream(replica.snapshot("back"), 0)), true))
	third := newSide(t, 64)
	third.take(s.stream(unsent, 0))
	s.replicate(third, "last", unsent)
}

// onWrite runs a function before its first write but one, which is the stream's header.
type onWrite struct {
	bytes.Buffer
	run func()
}

func (w *onWrite) Write(p []byte) (int, error) {
	if w.Len() > 0 && w.run != nil {
		w.run()
		w.run = nil
	}
	return w.Buffer.Write(p)
}

func TestASnapshotThatIsDestroyedWhileItIsSent(t *testing.T) {
	s, replica := newSource(t, 64), newSide(t, 64)
	s.write(naming.Root, "a", noise(mib))
	s.write(naming.Root, "b", noise(100))
	id := s.snapshot("doomed")
	out := &onWrite{run: func() { s.Must(s.Pool.DestroySnapshot(id)) }}
	if err := s.store().Send(t.Context(), stream.NewWriter(out), id, 0, stream.Position{}, s); !errors.Is(err, file.ErrNotFound) {
		t.Errorf("the sender says %v", err)
	}
	if err := replica.receive(out, false); !errors.Is(err, stream.ErrCutShort) {
		t.Errorf("the receiver says %v", err)
	}
}

func TestFormat1SendsButDoesNotReceive(t *testing.T) {
	old := &side{Rig: simpool.New(t, simpool.Config{Format: physical.Format1}, "none", simpool.Mixed(64)...)}
	v, err := old.Pool.CreateVolume("home", file.Policy{}, 0)
	old.Must(err)
	old.Must(naming.Format(old.Cache, v.ID, 0, 0))
	old.write(naming.Root, "a", noise(100))
	replica := newSide(t, 64)
	old.replicate(replica, "base", 0)
	back := replica.stream(replica.snapshot("next"), replica.snapshots()[0].ID)
	if err := old.receive(bytes.NewReader(back), false); err == nil || !strings.Contains(err.Error(), "loris upgrade") {
		t.Fatal(err)
	}
	old.Must(old.Pool.Upgrade())
	old.take(back)
}

func TestAPowerCutLeavesAWholeCloneOrNone(t *testing.T) {
	s := newSource(t, 64, 64)
	s.write(s.make(naming.Root, "d", folder), "f", noise(mib))
	snapshot := s.snapshot("base")
	want := s.state(snapshot)
	for steps, done := 0, false; !done; steps += 3 {
		s.Power.CutAfter(steps)
		volume, err := s.store().BeginClone(snapshot, "clone", s)
		done = err == nil && s.store().FinishClone(t.Context(), snapshot, volume, s) == nil
		s.Abandon()
		s.Open()
		if left := s.Pool.History().Staged(); len(left) > 0 || done && len(s.Pool.Volumes()) != 3 {
			t.Fatalf("after %d steps, there are %v and %v", steps, s.Pool.Volumes(), left)
		}
		for _, v := range s.Pool.Volumes()[2:] {
			s.expect("the clone", v.ID, want)
			s.Must(s.Pool.DestroyVolume(v.ID))
		}
	}
	s.Check()
}

// The files that baseRecords make.
const (
	outer file.Number = 20 + iota
	inner
	plain
	fresh // which is not there
)

func folderRecord(n file.Number, isNew bool, lastCookie int64) stream.File {
	return stream.File{Number: n, New: isNew, Mode: folder | 0o755, LastCookie: lastCookie}
}

func baseRecords() []stream.Record {
	return []stream.Record{
		folderRecord(naming.Root, false, 9), folderRecord(outer, true, 9), folderRecord(inner, true, 9),
		stream.Link{File: outer, Folder: naming.Root, Cookie: 3, Name: "outer"},
		stream.Link{File: inner, Folder: outer, Cookie: 3, Name: "inner"},
		stream.File{Number: plain, New: true, Mode: regular | 0o644, Size: 3 * file.BlockSize},
		stream.Xattr{Name: "user.a", Value: []byte("a")},
		stream.Link{File: plain, Folder: inner, Cookie: 4, Name: "plain"},
		stream.Data{First: 1, Bytes: []byte("data")},
	}
}

func senselessIncrements() map[string][]stream.Record {
	link := func(n, parent file.Number, cookie int64, name string) stream.Link {
		return stream.Link{File: n, Folder: parent, Cookie: cookie, Name: name}
	}
	detached, again := stream.Unlink(link(outer, naming.Root, 3, "outer")), stream.File{Number: plain, Mode: regular | 0o644, Size: 3 * file.BlockSize}
	return map[string][]stream.Record{
		"a folder within itself":      {detached, link(outer, inner, 5, "loop")},
		"a folder with two names":     {link(inner, naming.Root, 5, "twin")},
		"a nameless folder's files":   {detached},
		"a name twice":                {link(plain, naming.Root, 5, "outer")},
		"a cookie twice":              {link(plain, naming.Root, 3, "x")},
		"a cookie yet to come":        {link(plain, naming.Root, 10, "x")},
		"cookies given out again":     {folderRecord(inner, false, 3)},
		"the folder of snapshots":     {link(plain, naming.Root, 5, ".snapshots")},
		"a file as a folder":          {stream.File{Number: fresh, New: true, Mode: regular}, link(fresh, plain, 3, "x")},
		"a name for no file":          {link(fresh, naming.Root, 5, "x")},
		"another file's name":         {stream.Unlink(link(plain, naming.Root, 3, "outer"))},
		"a new file over a named one": {stream.File{Number: plain, New: true, Mode: regular}},
		"a change of type":            {folderRecord(plain, false, 2)},
		"a policy as an xattr":        {again, stream.Xattr{Name: "user.loris.raid", Value: []byte("none")}},
		"a bad ACL":                   {again, stream.Xattr{Name: "system.posix_acl_access", Value: []byte("x")}},
		"a clone of nothing":          {again, stream.Clone{Span: file.Span{End: 1}, InBase: true, Source: fresh}},
		"a clone over itself":         {again, stream.Clone{Span: file.Span{End: 2}, Source: plain, At: 1}},
	}
}

func encode(t testing.TB, h stream.Header, records []stream.Record) []byte {
	var out bytes.Buffer
	w := stream.NewWriter(&out)
	err := w.Begin(h)
	for _, record := range records {
		err = errors.Join(err, w.Write(record))
	}
	if err := errors.Join(err, w.End()); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func TestSenselessStreamsChangeNothing(t *testing.T) {
	replica := newSide(t, 64)
	base, next := stream.Snapshot{Identity: stream.Identity{1}, Name: "base"}, stream.Snapshot{Identity: stream.Identity{2}, Name: "next"}
	replica.take(encode(t, stream.Header{Snapshot: base}, baseRecords()))
	before := replica.state(replica.home().ID)
	for name, records := range senselessIncrements() {
		if err := replica.receive(bytes.NewReader(encode(t, stream.Header{Snapshot: next, Base: base}, records)), false); !errors.Is(err, stream.ErrInvalid) {
			t.Errorf("%s gives %v", name, err)
		}
		replica.expect("the replica after "+name, replica.home().ID, before)
		if len(replica.snapshots()) != 1 || len(replica.Pool.History().Staged()) > 0 {
			t.Fatalf("%s leaves something behind", name)
		}
	}
	next.Name = "../x"
	if err := replica.receive(bytes.NewReader(encode(t, stream.Header{Snapshot: next, Base: base}, nil)), false); !errors.Is(err, stream.ErrInvalid) {
		t.Errorf("a bad name gives %v", err)
	}
	replica.Check()
}

// confined is a stack that fails a test if an operation leaves one volume.
type confined struct {
	file.Stack
	t      *testing.T
	volume file.VolumeID
}

func (c confined) Apply(op []file.Change) error {
	if slices.ContainsFunc(op, func(change file.Change) bool { return change.File.Volume != c.volume }) {
		c.t.Fatalf("the stream changes another volume: %+v", op)
	}
	return c.Stack.Apply(op)
}

func applyAll(r *naming.Receiver, records []stream.Record) error {
	for _, record := range records {
		if err := r.Apply(record); err != nil {
			return err
		}
	}
	return r.Finish(context.Background())
}

// FuzzReceiver wants a sound volume from every increment that is accepted. It changes bytes
// of a stream's records, and frames them anew, so that the checksums do not stop them.
func FuzzReceiver(f *testing.F) {
	const volume = 1
	pristine := memstore.New()
	if err := errors.Join(naming.Format(pristine, volume, 0, 0), applyAll(naming.NewReceiver(pristine, volume, 0), baseRecords())); err != nil {
		f.Fatal(err)
	}
	h := stream.Header{Snapshot: stream.Snapshot{Identity: stream.Identity{1}, Name: "next"}}
	for _, records := range senselessIncrements() {
		f.Add(unframed(encode(f, h, records)))
	}
	f.Add(unframed(encode(f, h, baseRecords())))
	f.Fuzz(func(t *testing.T, bodies []byte) {
		in := stream.NewReader(bytes.NewReader(framed(encode(t, h, nil), bodies)))
		_, err := in.Begin()
		store := pristine.Copy()
		r := naming.NewReceiver(confined{store, t, volume}, volume, 0)
		for err == nil {
			var record stream.Record
			record, err = in.Next()
			if err == nil {
				err = r.Apply(record)
			}
		}
		if errors.Is(err, io.EOF) && r.Finish(t.Context()) == nil {
			if err := naming.Check(store, volume, func(problem error) { t.Error(problem) }); err != nil {
				t.Error(err)
			}
		}
	})
}

func TestTheFramingIsAsDocumented(t *testing.T) {
	h := stream.Header{Snapshot: stream.Snapshot{Identity: stream.Identity{1}, Name: "base"}}
	if whole := encode(t, h, baseRecords()); !bytes.Equal(framed(encode(t, h, nil), unframed(whole)), whole) {
		t.Error("the two framings differ")
	}
}
