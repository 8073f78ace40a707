package pool

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
)

// A stamp stands for the bytes of a block, wherever it lies. Zero is a hole.
type stamp uint64

// fill gives the blocks of every fourth write bytes that do not compress.
func (s stamp) fill(block []byte) {
	clear(block)
	for at, x := 0, uint64(s); at < len(block) && s != 0 && (at < 1024 || s>>32%4 == 0); at += 8 {
		binary.LittleEndian.PutUint64(block[at:], x)
		x = (x^x>>29)*0xbf58476d1ce4e5b9 + uint64(s)
	}
}

// stampOf returns the stamp that a block's bytes are those of, or zero.
func stampOf(block, buffer []byte) stamp {
	s := stamp(binary.LittleEndian.Uint64(block))
	if s.fill(buffer); !bytes.Equal(block, buffer) {
		return 0
	}
	return s
}

// state is a file, a tree is a volume or a snapshot, and none ever changes.
type (
	state struct {
		blocks []stamp // without holes at the end
		attrs  map[file.Key]string
	}
	tree map[file.Number]state
)

// era is a volume with its snapshots. It has no files if it does not exist.
type era struct {
	files     tree
	snapshots map[string]tree
}

const ledger file.Number = 1 // named by every operation, which orders them all

// world drives a pool's volumes. For each it keeps every era that a power cut may
// leave; the last is the present.
type world struct {
	*simpool.Rig
	rand   *rand.Rand
	eras   map[string][]era
	serial int
}

func newWorld(r *simpool.Rig, seed uint64) *world {
	return &world{Rig: r, rand: rand.New(rand.NewPCG(seed, 3)), eras: map[string][]era{"main": {{}}}}
}

func (w *world) now(volume string) era { return w.eras[volume][len(w.eras[volume])-1] }

func (w *world) id(volume string) file.VolumeID {
	name, snapshot, _ := strings.Cut(volume, "@")
	for _, v := range w.Pool.Volumes() {
		if v.Name == name && snapshot == "" {
			return v.ID
		}
		for _, s := range w.Pool.Snapshots(v.ID) {
			if v.Name == name && s.Name == snapshot {
				return s.ID
			}
		}
	}
	return 0
}

func (w *world) file(volume string, n file.Number) file.ID {
	return file.ID{Volume: w.id(volume), Number: n}
}

func (w *world) tree(volume string) tree {
	name, snapshot, ok := strings.Cut(volume, "@")
	if ok {
		return w.now(name).snapshots[snapshot]
	}
	return w.now(name).files
}

// happened notes a change that was made, or that the power may have cut short.
func (w *world) happened(volume string, err error, change func(*era)) error {
	if err == nil || w.Power.Off() {
		e := w.now(volume)
		e = era{maps.Collect(maps.All(e.files)), maps.Collect(maps.All(e.snapshots))}
		change(&e)
		w.eras[volume] = append(w.eras[volume], e)
	}
	return err
}

// durable notes that some volumes, or else all, would survive a power cut.
func (w *world) durable(err error, volumes ...string) error {
	for name := range w.eras {
		if err == nil && (volumes == nil || slices.Contains(volumes, name)) {
			w.eras[name] = []era{w.now(name)}
		}
	}
	return err
}

func (s state) with(at file.Block, blocks []stamp) state {
	s.blocks = slices.Concat(s.blocks, make([]stamp, max(0, int(at)+len(blocks)-len(s.blocks))))
	copy(s.blocks[at:], blocks)
	for len(s.blocks) > 0 && s.blocks[len(s.blocks)-1] == 0 {
		s.blocks = s.blocks[:len(s.blocks)-1]
	}
	if len(s.blocks) == 0 {
		s.blocks = nil
	}
	return s
}

// apply applies changes to one file. Writes get their blocks here.
func (w *world) apply(volume string, n file.Number, op ...file.Change) error {
	s, id, deleted := w.now(volume).files[n], w.file(volume, n), false
	s.attrs = maps.Collect(maps.All(s.attrs))
	for i := range op {
		switch c := &op[i]; c.Kind {
		case file.Write:
			w.serial++
			stamps := make([]stamp, c.Span.Len())
			c.Blocks = file.Split(make([]byte, c.Span.Len().Bytes()))
			for j := range stamps {
				stamps[j] = stamp(w.serial<<32 + j)
				stamps[j].fill(c.Blocks[j])
			}
			s = s.with(c.Span.Start, stamps)
		case file.Punch:
			s = s.with(c.Span.Start, make([]stamp, min(c.Span.Len(), file.Block(len(s.blocks)))))
		case file.SetAttr:
			s.attrs[c.Key] = string(c.Value)
		case file.RemoveAttr:
			delete(s.attrs, c.Key)
		case file.Delete:
			deleted = true
		}
		op[i].File = id
	}
	if n != ledger {
		op = append(op, file.Change{Kind: file.Touch, File: w.file(volume, ledger)})
	}
	return w.happened(volume, w.Store().Apply(op), func(e *era) {
		if e.files[n] = s; deleted {
			delete(e.files, n)
		}
	})
}

func (w *world) create(volume string, settings ...string) (file.Number, error) {
	if _, ok := w.now(volume).files[ledger]; !ok {
		if err := w.apply(volume, ledger, file.Change{Kind: file.Create}); err != nil {
			return 0, err
		}
	}
	id, err := w.Store().NewID(w.id(volume))
	if err != nil {
		return 0, err
	}
	return id.Number, w.apply(volume, id.Number, file.Change{Kind: file.Create}, file.Change{Kind: file.Resize, Size: 1 << 40}, policy(id, settings...))
}

func (w *world) write(volume string, n file.Number, start, blocks file.Block) error {
	return w.apply(volume, n, file.Change{Kind: file.Write, Span: file.Span{Start: start, End: start + blocks}})
}

// stream makes a file of some mebibytes.
func (w *world) stream(volume string, size file.Block, settings ...string) file.Number {
	w.T.Helper()
	n, err := w.create(volume, settings...)
	for at := file.Block(0); at < size && err == nil; at++ {
		err = w.write(volume, n, at*mib, mib)
	}
	w.Must(err)
	return n
}

func (w *world) clone(from string, source file.Number, span file.Span, to string, target file.Number, at file.Block) error {
	stamps := make([]stamp, span.Len())
	if blocks := w.tree(from)[source].blocks; int(span.Start) < len(blocks) {
		copy(stamps, blocks[span.Start:])
	}
	c := file.Clone{From: w.file(from, source), Span: span, To: w.file(to, target), At: at}
	err := w.happened(to, w.Store().Clone(c, nil), func(e *era) { e.files[target] = e.files[target].with(at, stamps) })
	if err != nil {
		return err
	}
	return w.apply(to, target, file.Change{Kind: file.Touch})
}

// copy makes a clone of a whole file in main.
func (w *world) copy(source file.Number) file.Number {
	w.T.Helper()
	const volume = "main"
	n, err := w.create(volume)
	w.Must(err)
	w.Must(w.clone(volume, source, file.Span{End: file.Block(len(w.tree(volume)[source].blocks))}, volume, n, 0))
	return n
}

// read returns a file as the pool has it. Bytes that no write made end the test.
func (w *world) read(id file.ID) state {
	w.T.Helper()
	s, want, data := state{attrs: map[file.Key]string{}}, make([]byte, file.BlockSize), file.Block(0)
	attrs, err := w.Store().ListAttrs(id, "", "\xff", 100)
	for _, a := range attrs {
		s.attrs[a.Key] = string(a.Value)
	}
	for run := (file.Span{}); err == nil; data += run.Len() {
		if run, err = w.Store().NextData(id, file.Span{Start: run.End, End: file.MaxBlock}); run.Empty() {
			break
		}
		blocks, stamps := file.Split(make([]byte, run.Len().Bytes())), make([]stamp, run.Len())
		w.Must(w.Store().Read(id, run.Start, blocks, file.Internal))
		for i, block := range blocks {
			b := run.Start + file.Block(i)
			if stamps[i] = stampOf(block, want); stamps[i] == 0 {
				w.T.Fatalf("file %v, block %d: nothing wrote %x", id, b, block[:32])
			}
		}
		s = s.with(run.Start, stamps)
	}
	info, statErr := w.Store().Stat(id)
	if w.Must(errors.Join(err, statErr)); info.Blocks != data {
		w.T.Fatalf("file %v has %d blocks, but is said to have %d", id, data, info.Blocks)
	}
	return s
}

func (w *world) readTree(volume file.VolumeID) tree {
	w.T.Helper()
	ids, err := w.Store().List(file.ID{Volume: volume}, 1<<20)
	w.Must(err)
	t := tree{}
	for _, id := range ids {
		t[id.Number] = w.read(id)
	}
	return t
}

func (e era) equal(other era) bool {
	same := func(a, b tree) bool {
		return maps.EqualFunc(a, b, func(a, b state) bool { return reflect.DeepEqual(a, b) })
	}
	return same(e.files, other.files) && maps.EqualFunc(e.snapshots, other.snapshots, same)
}

// recovered checks that each volume is in an era that a power cut may leave, and
// goes on from there.
func (w *world) recovered() {
	w.T.Helper()
	for name, eras := range w.eras {
		found, id := era{snapshots: map[string]tree{}}, w.id(name)
		if id != 0 {
			found.files = w.readTree(id)
		}
		for _, s := range w.Pool.Snapshots(id) {
			found.snapshots[s.Name] = w.readTree(s.ID)
		}
		if !slices.ContainsFunc(eras, found.equal) {
			w.T.Fatalf("volume %s is in none of %d eras that it may be in. Against the last:\n%s", name, len(eras), found.against(w.now(name)))
		}
		if w.eras[name] = []era{found}; id == 0 {
			delete(w.eras, name)
		}
	}
}

// verify checks that the pool is as the world says it is now.
func (w *world) verify() {
	w.T.Helper()
	eras := maps.Clone(w.eras)
	_ = w.durable(nil)
	w.recovered()
	w.eras = eras
}

func (e era) against(want era) (text string) {
	compare := func(name string, got, want tree) {
		for n := range want {
			if !reflect.DeepEqual(got[n], want[n]) {
				text += fmt.Sprintf("%s: file %d has %d blocks and %q, and should have %d and %q\n", name, n, len(got[n].blocks), got[n].attrs, len(want[n].blocks), want[n].attrs)
			}
		}
		if len(got) != len(want) {
			text += fmt.Sprintf("%s: %d files, not %d\n", name, len(got), len(want))
		}
	}
	compare("live", e.files, want.files)
	for name := range want.snapshots {
		compare(name, e.snapshots[name], want.snapshots[name])
	}
	return text
}

func (w *world) settle() {
	w.T.Helper()
	w.Must(w.durable(w.Pool.Settle(w.T.Context())))
}

// used returns the bytes in use on some devices, or else on all.
func (w *world) used(names ...logical.DeviceName) (bytes int64) {
	w.Must(w.Pool.WriteBack())
	for _, d := range w.Pool.Devices() {
		if names == nil || slices.Contains(names, d.Name) {
			bytes += d.Used
		}
	}
	return bytes
}

// empty deletes everything.
func (w *world) empty() {
	w.T.Helper()
	for name := range w.eras {
		if name != "main" {
			w.Must(w.destroyVolume(name))
		}
	}
	for name := range w.now("main").snapshots {
		w.Must(w.destroySnapshot("main@" + name))
	}
	for n := range w.now("main").files {
		if n != ledger {
			w.Must(w.apply("main", n, file.Change{Kind: file.Delete}))
		}
	}
	w.settle()
}
