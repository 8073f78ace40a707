package naming

import "loris/file"

const (
	// maxNodes is how many files the kernel may refer to before it is asked to forget some.
	// Left alone, it keeps every file that it has seen until its own memory runs short.
	maxNodes = 1 << 18
	// pruneBatch is how many it is asked to forget at a time.
	pruneBatch = maxNodes / 8
)

// pruner bounds a node table. The table's lock guards it.
type pruner struct {
	// ask, if set, has the kernel forget those of some files that no program uses.
	ask func([]file.Number)

	added  int // references since it last asked, so that files in use are not tried without end
	asking bool
}

// prune follows each new reference of the kernel. The table's lock is held.
func (t *nodeTable) prune() {
	p := &t.pruner
	p.added++
	if len(t.nodes) <= maxNodes || p.added < pruneBatch/4 || p.asking || p.ask == nil {
		return
	}
	numbers := make([]file.Number, 0, pruneBatch)
	for n := range t.nodes { // in random order
		numbers = append(numbers, n)
		if len(numbers) == pruneBatch {
			break
		}
	}
	p.added, p.asking = 0, true
	go func() {
		p.ask(numbers)
		t.mu.Lock()
		defer t.mu.Unlock()
		p.asking = false
	}()
}
