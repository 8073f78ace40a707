package filetest

import (
	"strings"

	"loris/file"
)

func newFileIsEmpty(h *harness) {
	h.check()
	h.step(create(h.id(0)))
	h.checkRead(h.id(0), 0, 9)
	h.checkAttr(h.id(0), "key")
	h.checkAttr(h.id(0), file.PolicyKey)
}

func missingFile(h *harness) {
	never, gone := h.id(0), h.id(1)
	h.apply(create(gone), h.write(gone, 0, 2), setAttr(gone, "key", "value"))
	h.checkAcrossReopen()
	h.apply(remove(gone))
	for _, id := range []file.ID{never, gone} {
		for _, c := range []file.Change{
			remove(id), h.write(id, 0, 1), punch(id, 0, 1), reserve(id, 0, 1), resize(id, 1),
			setAttr(id, "key", "value"), removeAttr(id, "key"), touch(id),
		} {
			h.refuse("a missing file", file.ErrNotFound, c)
		}
	}
}

func refusalChangesNothing(h *harness) {
	a, b, fresh, missing := h.id(0), h.id(1), h.id(2), h.id(3)
	h.apply(create(a), h.write(a, 0, 4), resize(a, 4*file.BlockSize), setAttr(a, "key", "old"), create(b))
	for _, bad := range []struct {
		why    string
		want   error
		change file.Change
	}{
		{"a file that exists", file.ErrExists, create(a)},
		{"a file created twice", file.ErrExists, create(fresh)},
		{"a missing file", file.ErrNotFound, touch(missing)},
		{"a file that it deleted", file.ErrNotFound, resize(b, 1)},
		{"no kind", file.ErrInvalid, file.Change{File: a}},
		{"an unknown kind", file.ErrInvalid, file.Change{Kind: 200, File: a}},
		{"a negative block", file.ErrInvalid, h.write(a, -1, 1)},
		{"a reversed span", file.ErrInvalid, punch(a, 3, 1)},
		{"a negative size", file.ErrInvalid, resize(a, -1)},
		{"a short block", file.ErrInvalid, file.WriteBlocks(a, 0, [][]byte{make([]byte, file.BlockSize-1)})},
		{"too few blocks", file.ErrInvalid, file.Change{Kind: file.Write, File: a, Span: span(0, 2), Blocks: buffers(1)}},
		{"a computed key", file.ErrInvalid, setAttr(a, file.DevicesKey, "disk")},
		{"a computed key", file.ErrInvalid, removeAttr(a, file.TypeKey)},
		{"a broken policy", file.ErrInvalid, setAttr(a, file.PolicyKey, "mirror")},
		{"a write past the last block", file.ErrTooLarge, h.write(a, file.MaxBlock-1, file.MaxBlock+1)},
		{"a punch past the last block", file.ErrTooLarge, punch(a, 0, file.MaxBlock+1)},
		{"a huge size", file.ErrTooLarge, resize(a, file.MaxSize+1)},
		{"a long key", file.ErrTooLarge, setAttr(a, afterKeys(), "")},
		{"a long value", file.ErrTooLarge, setAttr(a, "key", strings.Repeat("v", file.MaxValueLen+1))},
	} {
		h.refuse(bad.why, bad.want,
			h.write(a, 2, 6), punch(a, 0, 1), resize(a, 9), setAttr(a, "key", "new"), create(fresh), remove(b), bad.change)
		h.check()
	}
}

func manyChangesToOneFile(h *harness) {
	a, b := h.id(0), h.id(1)
	h.step(create(b), create(a), h.write(a, 0, 8), h.write(b, 0, 2), h.write(a, 4, 12), punch(a, 2, 6), h.write(a, 3, 4),
		resize(a, 100), resize(a, 50), setAttr(a, "x", "1"), setAttr(a, "x", "2"), setAttr(a, "y", "1"), removeAttr(a, "y"))
	h.checkAcrossReopen()
	h.step(h.write(a, 20, 24), h.write(a, 0, 1), punch(a, 0, file.MaxBlock), h.write(a, 7, 9), h.write(a, 6, 8),
		removeAttr(a, "x"), setAttr(a, "x", "3"), punch(b, 0, 1), h.write(b, 0, 1), h.write(b, 0, 1))
}

func deleteThenCreate(h *harness) {
	a := h.id(0)
	fill := func() { h.apply(h.write(a, 0, 6), resize(a, 6*file.BlockSize), setAttr(a, "old", "value")) }
	h.apply(create(a))
	for _, between := range []func(){h.check, h.checkAcrossReopen} {
		fill()
		between()
		h.step(remove(a), create(a))
		between()
		fill()
		between()
		h.step(h.write(a, 9, 10), remove(a), create(a), h.write(a, 2, 3), setAttr(a, "new", "value"))
		h.checkRead(a, 0, 12)
		h.checkAttr(a, "old")
		between()
		h.step(remove(a))
		between()
		h.step(create(a))
	}
}

func createThenDelete(h *harness) {
	a, b := h.id(0), h.id(1)
	h.step(create(a), h.write(a, 0, 3), setAttr(a, "key", "value"), remove(a), create(b), h.write(b, 0, 1))
	h.checkAcrossReopen()
	h.step(remove(b), create(b), h.write(b, 1, 2), remove(b))
}

func changesWithoutEffect(h *harness) {
	a := h.id(0)
	h.step()
	h.step(create(a), h.write(a, 2, 4), resize(a, 77))
	h.step(touch(a), removeAttr(a, "absent"), punch(a, 10, 20), punch(a, 3, 3), h.write(a, 7, 7))
	h.step(reserve(a, 0, 16))
	h.checkRead(a, 0, 17)
	h.checkRead(a, 3, 3)
	h.checkRuns(a, span(3, 3))
	h.checkAcrossReopen()
	h.step(h.write(a, 8, 10), punch(a, 9, 12))
}

func listFiles(h *harness) {
	check := func() {
		for _, from := range []int{0, 1, 2, 255, 256, 597, 598, 1 << 20, 1<<20 + 1} {
			for _, limit := range []int{0, 1, 7, noLimit} {
				h.checkList(h.id(from), limit)
			}
		}
	}
	for n := range 200 {
		h.apply(create(h.id(n * 77 % 200 * 3)))
	}
	h.apply(create(h.id(1 << 20)))
	check()
	h.reopen()
	for n := range 100 {
		h.apply(remove(h.id(n*3)), create(h.id(n*5/3*3+1)))
	}
	check()
}

// buffersAreNotKept writes two places from one buffer. The harness also spoils
// the buffers of every other operation and read.
func buffersAreNotKept(h *harness) {
	a := h.id(0)
	h.apply(create(a))
	block, value := make([]byte, file.BlockSize), make([]byte, 1)
	for i, key := range []file.Key{"a", "b"} {
		stamp(i + 1).fill(block)
		value[0] = byte(i + 1)
		h.apply(file.WriteBlocks(a, file.Block(i), [][]byte{block}), file.Change{Kind: file.SetAttr, File: a, Key: key, Value: value})
	}
	h.check()
}
