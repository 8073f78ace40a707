package filetest

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"loris/file"
)

// harness keeps a store and its model in step, and compares them.
type harness struct {
	Subject
	t     *testing.T
	model model
	named map[file.ID]bool // by any operation so far
	last  stamp
}

const noLimit = 1 << 20

func span(start, end file.Block) file.Span { return file.Span{Start: start, End: end} }

// afterKeys sorts after every valid key.
func afterKeys() file.Key { return file.Key(strings.Repeat("\xff", file.MaxKeyLen+1)) }

func create(id file.ID) file.Change { return file.Change{Kind: file.Create, File: id} }
func remove(id file.ID) file.Change { return file.Change{Kind: file.Delete, File: id} }
func touch(id file.ID) file.Change  { return file.Change{Kind: file.Touch, File: id} }

func punch(id file.ID, start, end file.Block) file.Change {
	return file.Change{Kind: file.Punch, File: id, Span: span(start, end)}
}

func reserve(id file.ID, start, end file.Block) file.Change {
	return file.Change{Kind: file.Reserve, File: id, Span: span(start, end)}
}

func resize(id file.ID, size int64) file.Change {
	return file.Change{Kind: file.Resize, File: id, Size: size}
}

func setAttr(id file.ID, key file.Key, value string) file.Change {
	return file.Change{Kind: file.SetAttr, File: id, Key: key, Value: []byte(value)}
}

func removeAttr(id file.ID, key file.Key) file.Change {
	return file.Change{Kind: file.RemoveAttr, File: id, Key: key}
}

// buffers returns n blocks of rubbish, which a read must overwrite.
func buffers(n file.Block) [][]byte { return file.Split(bytes.Repeat([]byte{0xa5}, int(n.Bytes()))) }

func (h *harness) id(n int) file.ID {
	return file.ID{Volume: h.Volume, Number: file.FirstNumber + file.Number(n)}
}

// write returns a change that stores blocks unlike any before.
func (h *harness) write(id file.ID, start, end file.Block) file.Change {
	blocks := buffers(end - start)
	for _, block := range blocks {
		h.last++
		h.last.fill(block)
	}
	return file.WriteBlocks(id, start, blocks)
}

func (h *harness) must(err error, call string, id file.ID) {
	h.t.Helper()
	if err != nil {
		h.t.Fatalf("%s of %v: %v", call, id, err)
	}
}

// apply carries out an operation, and then spoils its buffers.
func (h *harness) apply(op ...file.Change) {
	h.t.Helper()
	for _, c := range op {
		h.model.apply(c)
		h.named[c.File] = true
	}
	if err := h.Store.Apply(op); err != nil {
		h.t.Fatalf("Apply: %v", err)
	}
	for _, c := range op {
		for _, block := range c.Blocks {
			clear(block[8:])
		}
		clear(c.Blocks)
		clear(c.Value)
	}
	clear(op)
}

// step applies an operation and compares everything.
func (h *harness) step(op ...file.Change) {
	h.t.Helper()
	h.apply(op...)
	h.check()
}

func (h *harness) refuse(why string, want error, op ...file.Change) {
	h.t.Helper()
	for _, c := range op {
		h.named[c.File] = true
	}
	if err := h.Store.Apply(op); !errors.Is(err, want) {
		h.t.Fatalf("Apply with %s: got %v, want %v", why, err, want)
	}
}

func (h *harness) reopen() {
	if h.Reopen != nil {
		h.Store = h.Reopen()
	}
}

// checkAcrossReopen compares everything, before and after a reopen.
func (h *harness) checkAcrossReopen() {
	h.t.Helper()
	h.check()
	if h.Reopen != nil {
		h.reopen()
		h.check()
	}
}

func (h *harness) check() {
	h.t.Helper()
	h.checkList(h.id(0), noLimit)
	for _, id := range slices.SortedFunc(maps.Keys(h.named), file.ID.Compare) {
		h.checkFile(id)
	}
}

func (h *harness) checkFile(id file.ID) {
	h.t.Helper()
	f := h.model[id]
	if f == nil {
		h.checkMissing(id)
		return
	}
	h.checkStat(id)
	h.checkRuns(id, file.Whole())
	h.checkRead(id, 0, 1)
	for _, run := range f.runs(file.Whole()) {
		h.checkRead(id, max(0, run.Start-1), min(run.End+1, file.MaxBlock))
	}
	h.checkAttrs(id, "", afterKeys(), noLimit)
	for _, key := range slices.Sorted(maps.Keys(f.attrs)) {
		h.checkAttr(id, key)
	}
}

func (h *harness) checkMissing(id file.ID) {
	h.t.Helper()
	_, stat := h.Store.Stat(id)
	read := h.Store.Read(id, 0, buffers(1), file.Requested)
	_, next := h.Store.NextData(id, file.Whole())
	_, get := h.Store.GetAttr(id, "key")
	_, list := h.Store.ListAttrs(id, "", afterKeys(), noLimit)
	for call, err := range map[string]error{"Stat": stat, "Read": read, "NextData": next, "GetAttr": get, "ListAttrs": list} {
		if !errors.Is(err, file.ErrNotFound) {
			h.t.Fatalf("%s of missing file %v: got %v, want %v", call, id, err, file.ErrNotFound)
		}
	}
}

func (h *harness) checkStat(id file.ID) {
	h.t.Helper()
	info, err := h.Store.Stat(id)
	h.must(err, "Stat", id)
	if f := h.model[id]; info.Size != f.size || info.Blocks != file.Block(len(f.blocks)) {
		h.t.Fatalf("Stat of %v: got %+v, want size %d and %d blocks", id, info, f.size, len(f.blocks))
	}
}

func (h *harness) checkRead(id file.ID, start, end file.Block) {
	h.t.Helper()
	blocks := buffers(end - start)
	h.must(h.Store.Read(id, start, blocks, file.Cause(start%2)), "Read", id)
	for i, block := range blocks {
		b := start + file.Block(i)
		if want := h.model[id].blocks[b]; !want.matches(block) {
			h.t.Fatalf("Read of %v, blocks %d to %d: block %d starts with stamp %#x, and is not the block of stamp %#x",
				id, start, end, b, stampOf(block), want)
		}
		clear(block[8:]) // shows a store that keeps the reader's buffer
	}
}

func (h *harness) checkRuns(id file.ID, within file.Span) {
	h.t.Helper()
	var got []file.Span
	for rest := within; ; {
		run, err := h.Store.NextData(id, rest)
		h.must(err, "NextData", id)
		if run.Empty() {
			break
		}
		if run != run.Intersect(rest) {
			h.t.Fatalf("NextData of %v in %v: got %v, which lies outside", id, rest, run)
		}
		got, rest.Start = appendRun(got, run), run.End
	}
	if want := h.model[id].runs(within); !slices.Equal(got, want) {
		h.t.Fatalf("NextData of %v in %v: got %v, want %v", id, within, got, want)
	}
}

func (h *harness) checkAttr(id file.ID, key file.Key) {
	h.t.Helper()
	got, err := h.Store.GetAttr(id, key)
	want, found := h.model[id].attrs[key]
	if !found && !errors.Is(err, file.ErrNoAttr) {
		h.t.Fatalf("GetAttr of %v, missing key %.40q: got %.40q, %v, want %v", id, key, got, err, file.ErrNoAttr)
	}
	if found && (err != nil || !bytes.Equal(got, want)) {
		h.t.Fatalf("GetAttr of %v, key %.40q: got %.40q, %v, want %.40q", id, key, got, err, want)
	}
}

func (h *harness) checkAttrs(id file.ID, from, to file.Key, limit int) {
	h.t.Helper()
	got, err := h.Store.ListAttrs(id, from, to, limit)
	h.must(err, "ListAttrs", id)
	want := h.model[id].listAttrs(from, to, limit)
	same := 0
	for same < min(len(got), len(want)) && got[same].Key == want[same].Key && bytes.Equal(got[same].Value, want[same].Value) {
		same++
	}
	if same < max(len(got), len(want)) {
		h.t.Fatalf("ListAttrs of %v from %.40q to %.40q, limit %d: got %d, want %d; entry %d is %.40q, want %.40q",
			id, from, to, limit, len(got), len(want), same, got[same:min(same+1, len(got))], want[same:min(same+1, len(want))])
	}
}

func (h *harness) checkList(from file.ID, limit int) {
	h.t.Helper()
	got, err := h.Store.List(from, limit)
	h.must(err, "List", from)
	if want := h.model.list(from, limit); !slices.Equal(got, want) {
		h.t.Fatalf("List from %v, limit %d: got %v, want %v", from, limit, got, want)
	}
}
