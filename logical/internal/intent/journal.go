package intent

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"loris/file"
	"loris/internal/lib/crypt"
)

// Epoch numbers the periods between the cuts of checkpoints, from one.
type Epoch uint64

const (
	// maxFileBytes is where writing a file's data twice costs more than a checkpoint.
	maxFileBytes = 4 << 20
	// maxKeptBytes bounds the copies of one epoch.
	maxKeptBytes = 12 << 20
	// operationCost is about what an operation takes beside its bytes.
	operationCost = 128
)

type operation struct {
	encoded []byte // nil once it is durable
	after   []*operation
	serial  uint64
	epoch   Epoch
	taken   bool // by a writer of the log
}

type fileState struct {
	last  *operation
	needs Epoch // whose checkpoint holds what the journal did not keep
	epoch Epoch // of the last operation
	bytes int   // kept in that epoch
}

// log is the state of one epoch's log.
type log struct {
	tag  Tag
	next file.Block
}

// Writer stores blocks of a log durably on every log device.
type Writer func(tag Tag, at file.Block, blocks [][]byte) bool

// Journal tracks operations since the last checkpoint. It is safe for
// concurrent use.
type Journal struct {
	write   Writer
	cipher  *crypt.Cipher // nil unless the pool is encrypted
	writing sync.Mutex    // held while the log is written, before mu

	mu       sync.Mutex
	files    map[file.ID]fileState
	wrote    map[file.ID]bool // files with kept writes since the last Drained
	ops      []*operation     // all that are kept, in order
	wanted   []*operation
	serial   uint64
	kept     int
	open     Epoch
	durable  Epoch
	logs     [2]log     // by epoch
	capacity file.Block // zero while the log must not be used
	barred   Epoch      // in which it was last barred
}

// NewJournal returns a journal whose log is barred until Resume.
func NewJournal(write Writer) *Journal {
	return &Journal{write: write, files: map[file.ID]fileState{}, wrote: map[file.ID]bool{}, open: 1}
}

// Add notes an operation, and returns the number of files that are tracked.
func (j *Journal) Add(op []file.Change) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	size, needs := encodedSize(op)+operationCost, Epoch(0)
	for i := range op {
		f := j.files[op[i].File]
		needs = max(needs, f.needs)
		// A replay must not depend on the room for a preallocation.
		if op[i].Kind == file.Reserve || len(op[i].Blocks) > 0 && f.epoch == j.open && f.bytes+size > maxFileBytes {
			needs = j.open
		}
	}
	var kept *operation
	if needs == j.open || j.kept+size > maxKeptBytes || int64(size) > j.capacity.Bytes() {
		needs = j.open
	} else {
		j.serial++
		j.kept += size
		kept = &operation{encoded: encodeOp(op), serial: j.serial, epoch: j.open}
		j.ops = append(j.ops, kept)
	}
	for i := range op {
		j.link(&op[i], kept, needs)
	}
	return len(j.files)
}

// Omit notes an operation on a file that only a checkpoint can hold.
func (j *Journal) Omit(id file.ID) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.link(&file.Change{File: id}, nil, j.open)
}

func (j *Journal) link(c *file.Change, kept *operation, needs Epoch) {
	f := j.files[c.File]
	if f.epoch != j.open {
		f.epoch, f.bytes = j.open, 0
	}
	if kept != nil && f.last != kept && j.pending(f.last) {
		kept.after = append(kept.after, f.last)
	}
	if kept != nil && len(c.Blocks) > 0 {
		f.bytes += len(c.Blocks) * file.BlockSize
		j.wrote[c.File] = true
	}
	f.last, f.needs = kept, needs
	j.files[c.File] = f
}

func (j *Journal) pending(op *operation) bool {
	return op != nil && op.encoded != nil
}

// Drained returns the files with writes since the last call that the log holds
// or may come to hold. Such data must outlive the failure of its devices.
func (j *Journal) Drained() map[file.ID]bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	wrote := j.wrote
	j.wrote = map[file.ID]bool{}
	return wrote
}

// Cut ends the epoch that a checkpoint is about to hold, and returns it.
func (j *Journal) Cut() Epoch {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.open++
	j.kept = 0
	return j.open - 1
}

// Bar stops the use of the log, until a checkpoint that is cut after now. It
// reports whether the log holds anything.
func (j *Journal) Bar() (used bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.capacity, j.barred = 0, j.open
	return j.logs[0].next+j.logs[1].next > 0
}

// Resume says that an epoch is durable, in a record that names the given logs.
// Zero is the epoch of the record that the pool opened with.
func (j *Journal) Resume(durable Epoch, logs Logs, capacity file.Block) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.durable = durable
	if current := &j.logs[j.open%2]; current.tag != logs.Current {
		*current = log{tag: logs.Current}
	}
	j.logs[(j.open+1)%2] = log{tag: logs.Next}
	if durable >= j.barred {
		j.capacity = capacity
	}
	maps.DeleteFunc(j.files, func(_ file.ID, f fileState) bool { return f.epoch <= durable })
	j.ops = slices.DeleteFunc(j.ops, func(op *operation) bool {
		if op.epoch <= durable {
			op.encoded, op.after = nil, nil // or a busy file would keep its whole past alive
		}
		return op.epoch <= durable
	})
}

// Durable returns the last epoch that a checkpoint holds.
func (j *Journal) Durable() Epoch {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.durable
}

// Sync makes a file's operations durable and returns zero, or returns the epoch
// whose checkpoint must come first. Callers that wait together share one write.
func (j *Journal) Sync(id file.ID) Epoch {
	j.mu.Lock()
	f, pending := j.files[id], false
	if f.needs <= j.durable {
		f.needs, pending = 0, j.pending(f.last)
		if pending {
			j.wanted = append(j.wanted, f.last)
		}
	}
	j.mu.Unlock()
	if !pending {
		return f.needs
	}

	j.writing.Lock()
	defer j.writing.Unlock()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.pending(f.last) {
		j.writeWanted()
	}
	if j.pending(f.last) {
		return f.last.epoch
	}
	return 0
}

// writeWanted logs the wanted operations and those before them, as far as it can.
func (j *Journal) writeWanted() {
	var ops []*operation
	for len(j.wanted) > 0 {
		op := j.wanted[len(j.wanted)-1]
		j.wanted = j.wanted[:len(j.wanted)-1]
		if j.pending(op) && !op.taken {
			op.taken = true
			ops, j.wanted = append(ops, op), append(j.wanted, op.after...)
		}
	}
	j.wanted = nil
	slices.SortFunc(ops, func(a, b *operation) int { return cmp.Compare(a.serial, b.serial) })
	for _, op := range ops {
		op.taken = false
	}
	for len(ops) > 0 {
		n := 1
		for n < len(ops) && ops[n].epoch == ops[0].epoch {
			n++
		}
		if !j.writeBatch(ops[:n]) {
			return
		}
		ops = ops[n:]
	}
}

// writeBatch appends operations of one epoch to its log. It lets go of mu meanwhile.
func (j *Journal) writeBatch(ops []*operation) bool {
	if ops[0].epoch <= j.durable {
		return true
	}
	l := &j.logs[ops[0].epoch%2]
	tag, at := l.tag, l.next
	blocks := file.Split(encodeBatch(j.cipher, tag, at, ops))
	if at+file.Block(len(blocks)) > j.capacity {
		return false
	}
	l.next += file.Block(len(blocks))
	j.mu.Unlock()
	ok := j.write(tag, at, blocks)
	j.mu.Lock()
	if !ok {
		j.capacity, j.barred = 0, j.open
		return false
	}
	for _, op := range ops {
		op.encoded, op.after = nil, nil
	}
	return true
}
