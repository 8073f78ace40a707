package filetest

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"loris/file"
)

const (
	randomSteps = 400
	randomFiles = 6
)

func randomCases(t *testing.T) (cases []testCase) {
	seeds := []uint64{1, 2, 3}
	if text := os.Getenv("FILETEST_SEED"); text != "" {
		seed, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			t.Fatalf("FILETEST_SEED: %v", err)
		}
		seeds = []uint64{seed}
	}
	for _, seed := range seeds {
		cases = append(cases, testCase{fmt.Sprint("RandomSeed", seed), func(h *harness) {
			walk{h, rand.New(rand.NewPCG(seed, 0))}.run(seed)
		}})
	}
	return cases
}

// walk makes random operations and reads.
type walk struct {
	*harness
	*rand.Rand
}

func (w walk) run(seed uint64) {
	step := 0
	defer func() {
		if w.t.Failed() {
			w.t.Logf("failed at step %d; repeat with FILETEST_SEED=%d", step, seed)
		}
	}()
	for ; step < randomSteps; step++ {
		if op := w.operation(); w.IntN(20) == 0 {
			w.refuse("a missing file", file.ErrNotFound, append(op, touch(w.id(randomFiles)))...)
		} else {
			w.apply(op...)
		}
		switch w.IntN(60) {
		case 0:
			w.reopen()
		case 1:
			w.check()
		default:
			w.probe()
		}
	}
}

func (w walk) operation() (op []file.Change) {
	changed := map[file.ID]bool{} // whether the file exists, once the operation has named it
	for id := w.file(); len(op) == 0 || w.IntN(2) == 0; {
		if w.IntN(3) == 0 {
			id = w.file()
		}
		c := create(id)
		if exists, known := changed[id]; exists || !known && w.model[id] != nil {
			c = w.change(id)
		}
		op, changed[id] = append(op, c), c.Kind != file.Delete
	}
	return op
}

func (w walk) change(id file.ID) file.Change {
	s := w.span()
	switch n := w.IntN(100); {
	case n < 40:
		return w.write(id, s.Start, s.End)
	case n < 52:
		return punch(id, s.Start, s.End)
	case n < 55:
		return punch(id, s.Start, file.MaxBlock)
	case n < 57:
		return reserve(id, s.Start, s.End)
	case n < 65:
		return resize(id, s.Start.Bytes()+w.Int64N(file.BlockSize))
	case n < 85:
		return setAttr(id, w.key(), strings.Repeat(string(rune('a'+w.IntN(26))), w.IntN(file.MaxValueLen+1)>>w.IntN(8)))
	case n < 95:
		return removeAttr(id, w.key())
	case n < 97:
		return touch(id)
	}
	return remove(id)
}

// probe reads little, so that a store with a cache stays partly cold.
func (w walk) probe() {
	id, s := w.file(), w.span()
	w.checkList(w.file(), w.IntN(randomFiles))
	if w.model[id] == nil {
		w.checkMissing(id)
		return
	}
	w.checkStat(id)
	w.checkRead(id, s.Start, s.End)
	w.checkRuns(id, w.span())
	w.checkAttr(id, w.key())
	w.checkAttrs(id, w.key(), w.key(), w.IntN(8))
}

func (w walk) file() file.ID { return w.id(w.IntN(randomFiles)) }

func (w walk) key() file.Key {
	n := w.IntN(24)
	return file.Key(strings.Repeat(string(rune('a'+n%8)), 1+n/8*n*6))
}

// span returns a few blocks, from regions that are small enough for spans to meet.
func (w walk) span() file.Span {
	const region = 160
	base := []file.Block{0, 0, 0, 1<<18 - region/2, file.MaxBlock - region}[w.IntN(5)]
	start := base + file.Block(w.IntN(region))
	return span(start, min(start+1+file.Block(w.IntN(64)>>w.IntN(5)), base+region))
}
