package intent

import (
	"cmp"
	"slices"
	"sync"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/lane"
)

// Epoch numbers the periods between the cuts of checkpoints, from one.
type Epoch uint64

const (
	// maxFileBytes is where writing a file's data twice costs more than a checkpoint.
	maxFileBytes = 4 << 20
	// maxKeptBytes bounds the copies of one epoch.
	maxKeptBytes = 12 << 20
	// maxSlowBytes does the same for the slow lane, which leaves a quarter of a small log.
	maxSlowBytes = 6 << 20
	// operationCost is about what an operation takes beside its bytes.
	operationCost = 128
)

// Operation is the copy of an operation.
type Operation struct {
	encoded []byte // nil once it is dropped or retired
	after   []*Operation
	serial  uint64
	epoch   Epoch
	lane    lane.Lane // whose share of the copies it takes
	stage   stage
	alone   bool // it names one file
	taken   bool // by a writer of the log
}

// stage says how near an operation is to being durable.
type stage uint8

const (
	unlogged stage = iota
	dropped        // its copy is gone, so only a checkpoint can hold it
	logging        // the log is being given it
	logged
	retired // a checkpoint holds it
)

// pending reports whether an operation, which may be nil, has yet to become durable.
func (op *Operation) pending() bool { return op != nil && op.stage < logged }

func (op *Operation) cost() int { return len(op.encoded) + operationCost }

// round counts the flights that have been launched.
type round uint64

// gap is the last operation that a file depends on, and that the journal did not keep.
type gap struct {
	needs Epoch // whose checkpoint holds it
	round round // in which it was added
}

type fileState struct {
	last *Operation
	gap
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
	ops      []*Operation     // all that are kept, in order
	wanted   []*Operation
	serial   uint64
	carried  []*Operation // that must begin the open epoch's log
	kept     [lane.Count]int
	open     Epoch
	durable  Epoch
	round    round
	landed   round      // the operations of all earlier ones are in the index
	logs     [2]log     // by epoch
	capacity file.Block // zero while the log must not be used
	barred   Epoch      // in which it was last barred
}

// NewJournal returns a journal whose log is barred until Resume.
func NewJournal(write Writer) *Journal {
	return &Journal{write: write, files: map[file.ID]fileState{}, wrote: map[file.ID]bool{}, open: 1}
}

// Add notes an operation. It returns its copy, if it keeps one, and the number of files
// that are tracked.
func (j *Journal) Add(op []file.Change, in lane.Lane) (kept *Operation, tracked int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	size, last, alone := encodedSize(op)+operationCost, gap{}, true
	for i := range op {
		f := j.files[lane.Subject(&op[i])]
		if _, tracked := j.files[op[i].File]; tracked && op[i].For != 0 { // the list itself may not be durable yet
			last = j.newGap()
		}
		last, alone = gap{max(last.needs, f.needs), max(last.round, f.round)}, alone && op[i].File == op[0].File
		// A replay must not depend on the room for a preallocation.
		if op[i].Kind == file.Reserve || len(op[i].Blocks) > 0 && f.epoch == j.open && f.bytes+size > maxFileBytes {
			last = j.newGap()
		}
	}
	if last == j.newGap() || j.kept[in]+size > j.share(in) || int64(size) > j.capacity.Bytes() {
		last = j.newGap()
	} else {
		j.serial++
		kept = &Operation{encoded: encodeOp(op), serial: j.serial, epoch: j.open, lane: in, alone: alone}
		j.kept[in] += kept.cost()
		j.ops = append(j.ops, kept)
	}
	for i := range op {
		j.link(&op[i], kept, last)
	}
	return kept, len(j.files)
}

// newGap returns the gap of an operation that is left out now. A checkpoint that holds it
// holds its files' next operations too, so those need no copies.
func (j *Journal) newGap() gap { return gap{j.open, j.round} }

// share returns how many bytes of copies a lane may have in one epoch.
func (j *Journal) share(in lane.Lane) int {
	if in == lane.Slow {
		return int(min(maxSlowBytes, j.capacity.Bytes()/4*3))
	}
	return maxKeptBytes
}

// Omit notes an operation on a file that only a checkpoint can hold.
func (j *Journal) Omit(id file.ID) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.link(&file.Change{File: id}, nil, j.newGap())
}

func (j *Journal) link(c *file.Change, kept *Operation, last gap) {
	id := lane.Subject(c)
	f := j.files[id]
	if f.epoch != j.open {
		f.epoch, f.bytes = j.open, 0
	}
	if kept != nil && f.last != kept && f.last.pending() {
		kept.after = append(kept.after, f.last)
	}
	if kept != nil && len(c.Blocks) > 0 {
		f.bytes += len(c.Blocks) * file.BlockSize
		j.wrote[c.File] = true
	}
	if kept == nil {
		j.dropTail(f.last)
	}
	f.last, f.gap = kept, last
	j.files[id] = f
}

// dropTail lets go of the last copies of a file that now needs a checkpoint anyway, as
// far as no other file depends on them. So a stream leaves the log to others.
func (j *Journal) dropTail(op *Operation) {
	for op != nil && op.stage == unlogged && op.alone && !op.taken && op.epoch == j.open {
		j.kept[op.lane] -= op.cost()
		op.stage, op.encoded = dropped, nil
		if len(op.after) == 0 {
			return
		}
		op = op.after[0]
	}
}

// Drained returns the files with writes since the last call that the log holds
// or may come to hold, apart from those that stay in the cache. Such data must outlive
// the failure of its devices.
func (j *Journal) Drained(staying map[file.ID]bool) map[file.ID]bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	wrote := j.wrote
	j.wrote = map[file.ID]bool{}
	for id := range wrote {
		if staying[id] {
			j.wrote[id] = true
			delete(wrote, id)
		}
	}
	return wrote
}

// Cut ends the epoch that a checkpoint is about to hold, and returns it.
func (j *Journal) Cut() Epoch {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.cut()
}

func (j *Journal) cut() Epoch {
	j.open++
	j.kept, j.carried = [lane.Count]int{}, nil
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
	left := map[file.ID]fileState{} // a new one, since a map that was once large stays slow to go through
	for id, f := range j.files {
		if f.epoch > durable {
			left[id] = f
		}
	}
	j.files = left
	j.ops = slices.DeleteFunc(j.ops, func(op *Operation) bool {
		if op.epoch <= durable {
			op.stage, op.encoded, op.after = retired, nil, nil // or a busy file would keep its whole past alive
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
		f.needs, pending = 0, f.last.pending()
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
	if f.last.pending() {
		j.writeWanted()
	}
	if f.last.pending() {
		return f.last.epoch
	}
	return 0
}

// writeWanted logs the wanted operations and those before them, as far as it can.
func (j *Journal) writeWanted() {
	var ops []*Operation
	for len(j.wanted) > 0 {
		op := j.wanted[len(j.wanted)-1]
		j.wanted = j.wanted[:len(j.wanted)-1]
		if op.stage == unlogged && !op.taken {
			op.taken = true
			ops, j.wanted = append(ops, op), append(j.wanted, op.after...)
		}
	}
	j.wanted = nil
	slices.SortFunc(ops, func(a, b *Operation) int { return cmp.Compare(a.serial, b.serial) })
	defer untake(ops)
	for len(ops) > 0 {
		carried := j.writeCarried() // which may let a cut pass, so it goes first
		if !carried {
			return
		}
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

func untake(ops []*Operation) {
	for _, op := range ops {
		op.taken = false
	}
}

// writeBatch logs operations of one epoch. It lets go of mu meanwhile.
func (j *Journal) writeBatch(ops []*Operation) bool {
	if ops[0].epoch <= j.durable {
		return true
	}
	advance(ops, unlogged, logging)
	ok := j.append(ops[0].epoch, ops)
	if ok {
		advance(ops, logging, logged)
	} else {
		advance(ops, logging, unlogged)
	}
	return ok
}

// advance moves those operations to another stage that a checkpoint has not overtaken.
func advance(ops []*Operation, from, to stage) {
	for _, op := range ops {
		if op.stage == from {
			op.stage = to
		}
	}
}

// append adds a batch to an epoch's log. It lets go of mu meanwhile.
func (j *Journal) append(epoch Epoch, ops []*Operation) bool {
	l := &j.logs[epoch%2]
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
	}
	return ok
}
