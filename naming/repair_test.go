package naming

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"

	"loris/file"
	"loris/internal/testrig/memstore"
)

// The files that repairSample adds to the sample volume.
const (
	sampleLate = sampleOrphan + 1 + iota // /late, which holds the older folder outer
	sampleDeep                           // /late/outer/inner/deep
	sampleFIFO                           // /late/fifo
	sampleLong                           // /late/long, a symbolic link of several chunks
)

func repairSample(t testing.TB) (*filesystem, *memstore.Store) {
	fs, store := sample(t)
	on := func(n file.Number) fuse.InHeader { return fuse.InHeader{NodeId: uint64(n)} }
	late := on(sampleLate)
	var out fuse.EntryOut
	for _, status := range []fuse.Status{
		fs.Mkdir(nil, &fuse.MkdirIn{InHeader: on(rootNumber), Mode: 0o755}, "late", &out),
		fs.Mknod(nil, &fuse.MknodIn{InHeader: on(sampleInner), Mode: uint32(kindRegular | 0o644)}, "deep", &out),
		fs.Mknod(nil, &fuse.MknodIn{InHeader: late, Mode: uint32(kindFIFO | 0o666)}, "fifo", &out),
		fs.Symlink(nil, &late, strings.Repeat("t", maxTargetLen), "long", &out),
	} {
		equal(t, status, fuse.OK)
	}
	damage(t, fs, func(tr *tx) {
		moveEntry(tr, rootNumber, "outer", sampleLate)
		tr.op.Write(tr.id(sampleFile), 0, bytes.Repeat([]byte("f"), file.BlockSize))
		tr.op.Write(tr.id(sampleDeep), 0, bytes.Repeat([]byte("d"), 2*file.BlockSize))
	})
	equal(t, errors.Join(problemsOf(store)...), nil)
	return fs, store
}

func damage(t testing.TB, fs *filesystem, change func(*tx)) {
	t.Helper()
	equal(t, fs.change(func(tr *tx) error { change(tr); return nil }, rootNumber), nil)
}

func moveEntry(t *tx, from file.Number, name string, to file.Number) {
	source, _ := t.edit(from)
	target, _ := t.edit(to)
	e, _ := t.find(from, name)
	in, _ := t.edit(e.number)
	t.detach(source, e, in)
	_ = t.add(target, name, in)
}

// item is one entry of a pool's index: a file's own, an attribute, or a block.
type item struct {
	id    file.ID
	key   file.Key
	block file.Span
}

func itemsOf(t testing.TB, store file.Store) (items []item) {
	ids, err := store.List(file.ID{Volume: testVolume}, pageLen)
	equal(t, err, nil)
	for _, id := range ids {
		items = append(items, item{id: id})
		attrs, _ := store.ListAttrs(id, "", endKey, pageLen)
		for _, attr := range attrs {
			items = append(items, item{id: id, key: attr.Key})
		}
		info, _ := store.Stat(id)
		for b := range info.Blocks {
			items = append(items, item{id: id, block: file.Span{Start: b, End: b + 1}})
		}
	}
	return items
}

// without returns a copy of a store that has lost some items. As in a pool, a file that
// has lost its own entry exists for as long as anything else of it does.
func without(t testing.TB, store *memstore.Store, lost []item) *memstore.Store {
	damaged := store.Copy()
	for _, x := range lost {
		equal(t, damaged.Apply([]file.Change{
			{Kind: file.RemoveAttr, File: x.id, Key: x.key}, {Kind: file.Punch, File: x.id, Span: x.block},
		}), nil)
	}
	for _, x := range lost {
		attrs, _ := damaged.ListAttrs(x.id, "", endKey, 1)
		info, _ := damaged.Stat(x.id)
		if x == (item{id: x.id}) && len(attrs) == 0 && info.Blocks == 0 {
			equal(t, damaged.Apply([]file.Change{{Kind: file.Delete, File: x.id}}), nil)
		}
	}
	return damaged
}

// seen is what a user sees of a file.
type seen struct {
	number   file.Number
	mode     mode
	contents string
	xattrs   string
}

func look(t testing.TB, store file.Store) map[string]seen {
	tr, files := tree{store: store, volume: testVolume}, map[string]seen{}
	var walk func(string, file.Number)
	walk = func(at string, n file.Number) {
		in, err := tr.inode(n)
		equal(t, err, nil)
		contents, _ := tr.long(n, targetKey)
		s := seen{number: n, mode: in.mode, contents: string(contents) + dataOf(store, n)}
		equal(t, tr.scan(n, classXattr.start(), classXattr.end(), func(attr file.Attr) {
			value, _ := tr.long(n, attr.Key)
			s.xattrs += string(attr.Key) + string(value)
		}), nil)
		files[at] = s
		entries, err := tr.entries(n, dotDotCookie, pageLen)
		equal(t, err, nil)
		for _, e := range entries {
			walk(path.Join(at, e.name), e.number)
		}
	}
	walk("/", rootNumber)
	return files
}

func dataOf(store file.Store, n file.Number) string {
	data := make([]byte, 4*file.BlockSize)
	length, _ := file.ReadAt(store, file.ID{Volume: testVolume, Number: n}, 0, data, file.Internal)
	return string(data[:length])
}

// repairStack fails once it has applied some operations, or has read some attributes.
// It also holds a repair to its promises about operations.
type repairStack struct {
	file.Stack
	t                 testing.TB
	applies, reads    int // that are left; negative for no limit
	findings          []Finding
	applied, reported int
}

func (s *repairStack) Apply(op []file.Change) error {
	if s.applies == 0 {
		return file.ErrIO
	}
	if len(s.findings) == s.reported || slices.ContainsFunc(op, func(c file.Change) bool { return c.Kind == file.Write }) {
		s.t.Fatalf("this operation was not reported first, or writes data: %+v", op)
	}
	s.applies, s.applied, s.reported = s.applies-1, s.applied+1, len(s.findings)
	return s.Stack.Apply(op)
}

func (s *repairStack) GetAttr(id file.ID, key file.Key) ([]byte, error) {
	s.reads--
	if s.reads == -1 {
		return nil, file.ErrCorrupt
	}
	return s.Stack.GetAttr(id, key)
}

func (s *repairStack) repair() error {
	return Repair(s, testVolume, 0, 0, func(f Finding) { s.findings = append(s.findings, f) })
}

// repaired repairs a store, and wants it sound.
func repaired(t testing.TB, store file.Stack) []Finding {
	t.Helper()
	s := &repairStack{Stack: store, t: t, applies: -1, reads: -1}
	equal(t, s.repair(), nil)
	if problems := problemsOf(store); len(problems) > 0 {
		t.Fatalf("the repair left %v after %+v", problems, s.findings)
	}
	return s.findings
}

// judge compares a repaired store with the one that then lost some items.
func judge(t testing.TB, pristine, store *memstore.Store, lost []item, findings []Finding) {
	t.Helper()
	before, after := look(t, pristine), look(t, store)
	fail := func(at, why string) {
		t.Helper()
		t.Fatalf("%s %s after the loss of %q: %+v", at, why, fmt.Sprint(lost), findings)
	}
	hit := func(n file.Number) bool {
		return slices.ContainsFunc(lost, func(x item) bool { return x.id.Number == n })
	}
	named := func(at string) bool {
		return slices.ContainsFunc(findings, func(f Finding) bool { return f.Loss && f.Path == at })
	}
	byNumber := map[file.Number]seen{}
	for at, is := range after {
		byNumber[is.number] = is
		if _, old := before[at]; !old && path.Dir(at) == "/"+lostAndFound && !named(at) {
			fail(at, "is not reported")
		}
	}
	for at, was := range before {
		hitAbove, namedAbove := hit(rootNumber), named("/")
		for above := at; above != "/"; above = path.Dir(above) {
			hitAbove, namedAbove = hitAbove || hit(before[above].number), namedAbove || named(above)
		}
		is, stays := after[at]
		anywhere, survives := byNumber[was.number]
		switch {
		case !hitAbove && is != was:
			fail(at, "has changed, though nothing on its path was hit,")
		case !hit(was.number) && anywhere != was:
			fail(at, "is nowhere as it was, though it was not hit,")
		case !stays && !namedAbove:
			fail(at, "has vanished without a word")
		case stays && (is.mode != was.mode || is.xattrs != was.xattrs) && !slices.ContainsFunc(findings, func(f Finding) bool {
			return f.Loss && f.File.Number == was.number
		}):
			fail(at, "has changed without a word")
		case survives && anywhere.mode&sharedAccess&^was.mode != 0:
			fail(at, "has wider permissions")
		case survives && strings.Contains(was.xattrs, accessACLName) && !strings.Contains(anywhere.xattrs, accessACLName) && anywhere.mode&sharedAccess != 0:
			fail(at, "has lost its ACL, and is not private,")
		case !survives && strings.Trim(dataOf(without(t, pristine, lost), was.number), "\x00") != "":
			fail(at, "has lost data that could be kept")
		}
	}
}

func TestRepairLeavesASoundVolumeAlone(t *testing.T) {
	_, store := repairSample(t)
	s := &repairStack{Stack: store, t: t, applies: 0, reads: -1}
	equal(t, s.repair(), nil)
	equal(t, len(s.findings), 0)
}

func TestRepairAfterEveryLostRun(t *testing.T) {
	_, pristine := repairSample(t)
	items := itemsOf(t, pristine)
	for start := range items {
		for end := start + 1; end <= len(items); end++ {
			store := without(t, pristine, items[start:end])
			judge(t, pristine, store, items[start:end], repaired(t, store))
		}
	}
}

func TestRepairLosesNothingThatIsStoredTwice(t *testing.T) {
	_, pristine := repairSample(t)
	for _, form := range []class{classByName, classByCookie} {
		store := without(t, pristine, slices.DeleteFunc(itemsOf(t, pristine), func(x item) bool {
			c, _ := splitKey(x.key)
			return c != form && c != classLink && !isOrphanList(x.id.Number)
		}))
		for _, f := range repaired(t, store) {
			equal(t, f.Loss, false)
		}
		equal(t, maps.Equal(look(t, store), look(t, pristine)), true)
		equalLists(t, itemsOf(t, store), itemsOf(t, pristine)...)
	}
}

func TestRepairKeepsThePathsOfFilesWithoutInodes(t *testing.T) {
	_, pristine := repairSample(t)
	store := without(t, pristine, slices.DeleteFunc(itemsOf(t, pristine), func(x item) bool { return x.key != inodeKey }))
	findings, before, after := repaired(t, store), look(t, pristine), look(t, store)
	equal(t, len(after), len(before))
	for at, was := range before {
		equal(t, after[at].contents, was.contents)
		equal(t, after[at].mode.kind(), was.mode.kind())
		equal(t, after[at].mode&sharedAccess == 0, was.mode.kind() != kindSymlink)
		equal(t, slices.ContainsFunc(findings, func(f Finding) bool {
			return f.Loss && after[f.Path].number == was.number
		}), true)
	}
}

// A repair is cut short at each operation, and by one bad read at each attribute. The
// second run must end where a single one does, and the two must name all that is lost.
func TestRepairSurvivesFailures(t *testing.T) {
	_, pristine := repairSample(t)
	items := itemsOf(t, pristine)
	const runLen = 7
	for start := 0; start < len(items); start += 3 {
		lost := items[start:min(len(items), start+runLen)]
		whole := &repairStack{Stack: without(t, pristine, lost), t: t, applies: -1, reads: -1}
		equal(t, whole.repair(), nil)
		want, reads := look(t, whole.Stack), -1-whole.reads
		try := func(applies, reads int) {
			store := without(t, pristine, lost)
			first := &repairStack{Stack: store, t: t, applies: applies, reads: reads}
			if err := first.repair(); err == nil && len(problemsOf(store)) > 0 {
				t.Fatalf("a repair that failed after %d operations or %d reads returned no error", applies, reads)
			}
			judge(t, pristine, store, lost, append(first.findings, repaired(t, store)...))
			equalLists(t, slices.Sorted(maps.Keys(look(t, store))), slices.Sorted(maps.Keys(want))...)
		}
		for applies := range whole.applied {
			try(applies, -1)
		}
		for read := start % 5; read < reads; read += 5 {
			try(-1, read)
		}
	}
}

func TestRepairCutsACycle(t *testing.T) {
	fs, store := repairSample(t)
	damage(t, fs, func(tr *tx) { moveEntry(tr, sampleLate, "outer", sampleInner) })
	repaired(t, store)
	equal(t, look(t, store)[fmt.Sprintf("/lost+found/%d/inner/deep", sampleOuter)].number, sampleDeep)
}

func TestLostAndFoundIsPrivate(t *testing.T) {
	for taken, want := range map[mode]string{
		0: "/lost+found", kindFolder | 0o700: "/lost+found", kindFolder | 0o755: "/lost+found.1", kindRegular | 0o600: "/lost+found.1",
	} {
		fs, store := repairSample(t)
		if taken != 0 {
			equal(t, fs.create(&fuse.InHeader{NodeId: uint64(rootNumber)}, lostAndFound, fileSpec{mode: taken}, &fuse.EntryOut{}), fuse.OK)
		}
		equal(t, store.Apply([]file.Change{{Kind: file.Delete, File: fs.id(sampleInner)}}), nil)
		repaired(t, store)
		files := look(t, store)
		equal(t, files[want].mode, kindFolder|0o700)
		equal(t, files[fmt.Sprintf("%s/%d", want, sampleDeep)].number, sampleDeep)
	}
}

// Every attribute is copied to every file in turn, which makes wrong entries, second
// names of folders, inodes of another kind, and the like.
func TestRepairAfterEveryMisplacedAttribute(t *testing.T) {
	_, pristine := repairSample(t)
	items := itemsOf(t, pristine)
	for _, from := range items {
		value, err := pristine.GetAttr(from.id, from.key)
		for _, to := range items {
			if err == nil && to == (item{id: to.id}) {
				store := pristine.Copy()
				equal(t, store.Apply([]file.Change{{Kind: file.SetAttr, File: to.id, Key: from.key, Value: value}}), nil)
				repaired(t, store)
			}
		}
	}
}

// FuzzRepairLosses drops the items that the bits of its input choose.
func FuzzRepairLosses(f *testing.F) {
	_, pristine := repairSample(f)
	items := itemsOf(f, pristine)
	for _, bits := range []byte{0x11, 0x55, 0xaa, 0xee} {
		f.Add(bytes.Repeat([]byte{bits}, len(items)/8+1))
	}
	f.Fuzz(func(t *testing.T, bits []byte) {
		var lost []item
		for i, x := range items {
			if i/8 < len(bits) && bits[i/8]>>(i%8)&1 != 0 {
				lost = append(lost, x)
			}
		}
		store := without(t, pristine, lost)
		judge(t, pristine, store, lost, repaired(t, store))
	})
}

// FuzzRepairGarbage stores any one attribute, and then follows a script. Each three
// bytes of that choose an item, what to do with it, and an argument.
func FuzzRepairGarbage(f *testing.F) {
	_, pristine := repairSample(f)
	items := itemsOf(f, pristine)
	random := rand.NewChaCha8([32]byte{})
	for i := range 200 {
		x, script := items[i%len(items)], make([]byte, 3*(i%31))
		value, _ := pristine.GetAttr(x.id, x.key)
		_, _ = random.Read(script)
		f.Add(uint8(i%29), string(x.key), value, script)
	}
	f.Fuzz(func(t *testing.T, n uint8, key string, value, script []byte) {
		store, id := pristine.Copy(), file.ID{Volume: testVolume, Number: file.Number(n)}
		changes := []file.Change{{Kind: file.Create, File: id}, {Kind: file.SetAttr, File: id, Key: file.Key(key), Value: value}}
		for ; len(script) >= 3; script = script[3:] {
			x, other := items[int(script[0])%len(items)], items[int(script[2])%len(items)]
			old, _ := pristine.GetAttr(x.id, x.key)
			flipped := bytes.Clone(old)
			if len(old) > 0 {
				flipped[int(script[2]>>3)%len(old)] ^= 1 << (script[2] & 7)
			}
			choices := []file.Change{
				{Kind: file.RemoveAttr, File: x.id, Key: x.key},
				{Kind: file.Delete, File: x.id},
				{Kind: file.SetAttr, File: other.id, Key: x.key, Value: old},
				{Kind: file.SetAttr, File: other.id, Key: other.key, Value: old},
				{Kind: file.SetAttr, File: x.id, Key: x.key, Value: flipped},
				file.WriteBlocks(x.id, file.Block(script[2]), file.Split(make([]byte, file.BlockSize))),
			}
			changes = append(changes, choices[int(script[1])%len(choices)])
		}
		for _, change := range changes {
			_ = store.Apply([]file.Change{change}) // one that is refused does no damage
		}
		repaired(t, store)
	})
}
