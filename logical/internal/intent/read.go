package intent

import (
	"encoding/binary"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/crypt"
)

// Region is the part of a device that holds its copy of the logs.
type Region interface {
	LogSize() file.Block
	ReadLog(at file.Block, blocks [][]byte) error
}

// Capacity returns the size of each log in a region.
func Capacity(r Region) file.Block { return min(r.LogSize()/2, maxLogSize) }

const (
	// window is how many blocks are read at once in the search for a later batch. Where
	// the log seems to end in the ordinary way, the search ends after one window.
	window file.Block = 64
	// maxBadReads bounds the time that a failing device can add to that search.
	maxBadReads = 16
)

// Read returns the operations in the logs, in order. Each batch comes from the first
// region that has it whole. Read goes past a batch that none has, and then reports
// damage. A damaged last batch looks like one that a power cut has torn, so it counts
// as damage only if it cannot be read at all. The cipher is nil unless the pool is encrypted.
func Read(logs Logs, regions []Region, cipher *crypt.Cipher) (ops [][]file.Change, damaged bool, err error) {
	if len(regions) == 0 {
		return nil, false, fmt.Errorf("cannot read the intent log: no device that holds it is present: %w", file.ErrIO)
	}
	for _, tag := range []Tag{logs.Current, logs.Next} {
		for at := file.Block(0); at >= 0; {
			b, found := anyBatch(regions, cipher, tag, at)
			if found != whole {
				at = nextBatch(regions, tag, at+1, found != absent)
				damaged = damaged || found == unreadable || at >= 0
				continue
			}
			more, err := decodeBatch(b.operations, tag == logs.Current)
			damaged = damaged || err != nil
			ops = append(ops, more...)
			at += b.blocks
		}
	}
	return ops, damaged, nil
}

// finding is what lies where a batch may begin, from the least to the most telling.
type finding uint8

const (
	unreadable finding = iota
	absent
	torn
	whole
)

// batch is a whole batch.
type batch struct {
	operations []byte
	blocks     file.Block
}

func anyBatch(regions []Region, cipher *crypt.Cipher, tag Tag, at file.Block) (_ batch, best finding) {
	for _, region := range regions {
		stored, found := readBatch(region, tag, at)
		if found == whole {
			b, ok := unpack(cipher, stored)
			if ok {
				return b, whole
			}
			found = torn
		}
		best = max(best, found)
	}
	return batch{}, best
}

// unpack fails for a batch that is not authentic.
func unpack(cipher *crypt.Cipher, stored []byte) (b batch, ok bool) {
	b, ok = batch{stored[batchHeader:], file.BlocksFor(int64(len(stored)))}, true
	if cipher != nil {
		b.operations, ok = openBatch(cipher, stored)
	}
	return b, ok
}

// beginsBatch reports whether a block bears the header of a batch at a place in a log.
func beginsBatch(block []byte, tag Tag, at file.Block) bool {
	le := binary.LittleEndian
	return Tag(le.Uint64(block[8:])) == tag && file.Block(le.Uint32(block[16:])) == at
}

func readBatch(region Region, tag Tag, at file.Block) ([]byte, finding) {
	start, room := tag.Start(region.LogSize())+at, Capacity(region)-at
	if room <= 0 {
		return nil, absent
	}
	buf := make([]byte, file.BlockSize)
	if err := region.ReadLog(start, file.Split(buf)); err != nil {
		return nil, unreadable
	}
	if !beginsBatch(buf, tag, at) {
		return nil, absent
	}
	size := batchHeader + int64(binary.LittleEndian.Uint32(buf[20:]))
	if size > room.Bytes() {
		return nil, torn
	}
	if size > file.BlockSize {
		buf = append(buf, make([]byte, file.BlocksFor(size).Bytes()-file.BlockSize)...)
		if err := region.ReadLog(start+1, file.Split(buf[file.BlockSize:])); err != nil {
			return nil, unreadable
		}
	}
	if xxhash.Sum64(buf[8:size]) != binary.LittleEndian.Uint64(buf) {
		return nil, torn
	}
	return buf[:size], whole
}

// nextBatch returns the first block from one on at which a batch begins, or -1. Batches
// are written one after the other, so such a batch proves that all before it were whole.
func nextBatch(regions []Region, tag Tag, from file.Block, thorough bool) file.Block {
	next := file.Block(-1)
	for _, region := range regions {
		end := Capacity(region)
		if !thorough {
			end = min(end, from+window)
		}
		if at := search(region, tag, file.Span{Start: from, End: end}); at >= 0 && (next < 0 || at < next) {
			next = at
		}
	}
	return next
}

func search(region Region, tag Tag, within file.Span) file.Block {
	buf := file.Split(make([]byte, window.Bytes()))
	// After a failed read, it goes block by block up to the end of that read.
	slowUntil, badReads := within.Start, 0
	for at := within.Start; at < within.End && badReads < maxBadReads; {
		blocks := buf[:min(window, within.End-at)]
		if at < slowUntil {
			blocks = blocks[:1]
		}
		err := region.ReadLog(tag.Start(region.LogSize())+at, blocks)
		if err != nil {
			badReads++
		}
		if err != nil && len(blocks) > 1 {
			slowUntil = at + file.Block(len(blocks))
			continue
		}
		for _, block := range blocks {
			if err == nil && beginsBatch(block, tag, at) {
				return at
			}
			at++
		}
	}
	return -1
}
