package filetest

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"

	"loris/file"
)

// A stamp stands for the contents of a block, so that the model holds no data.
// The zero stamp is a block of zeros.
type stamp uint64

func (s stamp) fill(block []byte) {
	x := uint64(s)
	for i := 0; i < len(block); i += 8 {
		binary.LittleEndian.PutUint64(block[i:], x)
		x *= 0x9e3779b97f4a7c15
	}
}

func stampOf(block []byte) stamp { return stamp(binary.LittleEndian.Uint64(block)) }

// matches reports whether block is what fill writes.
func (s stamp) matches(block []byte) bool {
	var want [file.BlockSize]byte
	s.fill(want[:])
	return bytes.Equal(block, want[:])
}

// model is what a store must hold.
type model map[file.ID]*modelFile

type modelFile struct {
	size   int64
	blocks map[file.Block]stamp
	attrs  map[file.Key][]byte
}

func (m model) apply(c file.Change) {
	f := m[c.File]
	switch c.Kind {
	case file.Create:
		m[c.File] = &modelFile{blocks: map[file.Block]stamp{}, attrs: map[file.Key][]byte{}}
	case file.Delete:
		delete(m, c.File)
	case file.Write:
		for i, block := range c.Blocks {
			f.blocks[c.Span.Start+file.Block(i)] = stampOf(block)
		}
	case file.Punch:
		maps.DeleteFunc(f.blocks, func(b file.Block, _ stamp) bool { return c.Span.Contains(b) })
	case file.Resize:
		f.size = c.Size
	case file.SetAttr:
		f.attrs[c.Key] = bytes.Clone(c.Value)
	case file.RemoveAttr:
		delete(f.attrs, c.Key)
	case file.Reserve, file.Touch:
	}
}

// runs returns the longest runs of data in a span.
func (f *modelFile) runs(within file.Span) (runs []file.Span) {
	for _, b := range slices.Sorted(maps.Keys(f.blocks)) {
		if within.Contains(b) {
			runs = appendRun(runs, span(b, b+1))
		}
	}
	return runs
}

func appendRun(runs []file.Span, run file.Span) []file.Span {
	if n := len(runs); n > 0 && runs[n-1].End == run.Start {
		runs[n-1].End = run.End
		return runs
	}
	return append(runs, run)
}

func (f *modelFile) listAttrs(from, to file.Key, limit int) (attrs []file.Attr) {
	for _, key := range slices.Sorted(maps.Keys(f.attrs)) {
		if from <= key && key < to && len(attrs) < limit {
			attrs = append(attrs, file.Attr{Key: key, Value: f.attrs[key]})
		}
	}
	return attrs
}

func (m model) list(from file.ID, limit int) (ids []file.ID) {
	for _, id := range slices.SortedFunc(maps.Keys(m), file.ID.Compare) {
		if id.Number >= from.Number && len(ids) < limit {
			ids = append(ids, id)
		}
	}
	return ids
}
