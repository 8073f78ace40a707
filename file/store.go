package file

// Info describes a file's data.
type Info struct {
	Size     int64
	Blocks   Block // that hold data
	Reserved Block // holes that have space set aside
	// Saved is how many blocks fewer compression makes the data take. It follows
	// changes only once they have reached the pool, and can change in the background.
	Saved Block
	// Unsettled says that Saved may change without an operation. Only a cache sets it.
	Unsettled bool
}

// Cause says why blocks are read.
type Cause uint8

const (
	// Requested reads are a program's. They count in access statistics.
	Requested Cause = iota
	// Internal reads are Loris's own.
	Internal
)

// Store is the file interface. A method that takes the ID of a file that does
// not exist returns [ErrNotFound].
type Store interface {
	// Apply carries out one operation. If it is refused, nothing has changed.
	Apply(op []Change) error
	// Stat describes a file's data.
	Stat(id ID) (Info, error)
	// Read fills blocks, each of BlockSize bytes, from block first on. Holes
	// read as zeros, whatever the file's size.
	Read(id ID, first Block, blocks [][]byte, cause Cause) error
	// NextData returns the first run of data in a span, or an empty span if it
	// is all hole. More data may follow the run directly.
	NextData(id ID, within Span) (Span, error)
	// GetAttr returns an attribute's value, or [ErrNoAttr].
	GetAttr(id ID, key Key) ([]byte, error)
	// ListAttrs returns the first limit attributes with from <= key < to.
	ListAttrs(id ID, from, to Key, limit int) ([]Attr, error)
	// List returns the first limit files of from's volume, from from on.
	List(from ID, limit int) ([]ID, error)
}

// Space is what df shows, in bytes of file data under one policy.
type Space struct{ Total, Free int64 }

// Stack is a store with a pool behind it: what the naming layer mounts.
type Stack interface {
	Store
	// NewID returns an ID that no file of the pool has had.
	NewID(volume VolumeID) (ID, error)
	// Sync returns once every operation so far on the file, and all that those
	// depend on, would survive a power cut. An operation depends on the
	// earlier ones that name any file that it names.
	Sync(id ID) error
	// Space measures the room for files with the given policy.
	Space(volume VolumeID, policy Policy) (Space, error)
	// Resolve returns a policy as it will act: with the volume's defaults in
	// place of unset values, and aliases sized to the pool. If the pool cannot
	// meet it, Resolve returns an [ErrInvalid] that says why.
	Resolve(volume VolumeID, policy Policy) (Policy, error)
	// Snapshots returns a volume's snapshots, the oldest first. The slice must not
	// be modified.
	Snapshots(volume VolumeID) []Snapshot
	// Clone shares blocks, and applies op, as one operation. op may only resize the
	// target, and set and remove its attributes. Clone returns [ErrUnshareable] if
	// the two files differ in RAID level, stripe, tier or compression.
	Clone(c Clone, op []Change) error
}

// Backing is a stack that can lie under a write-back cache.
type Backing interface {
	Stack
	// Attach names the cache, which each checkpoint drains from then on. A
	// read-only stack returns the operations in its intent log, for the cache
	// to hold in memory.
	Attach(cache Drainer) [][]Change
	// Admit sets space aside for an operation that the cache is about to take,
	// and notes it for Sync. The policy is that of the file that it writes to.
	// The cache calls it in the order of its operations, and never during a
	// cut. After [ErrNoSpace], it may call Reclaim and try again with last set.
	Admit(op []Change, policy Policy, last bool) error
	// WriteBack drains the cache.
	WriteBack() error
	// Reclaim drains the cache and frees what space can be freed. It reports
	// whether another call might free more.
	Reclaim() (more bool, err error)
}

// Locator is a [Backing] that knows what kind of device holds its data.
type Locator interface {
	// Seeks reports whether reading a block may have to wait for a disk's arm.
	Seeks(id ID, block Block) bool
}

// Drainer is the side of a cache that a checkpoint sees.
type Drainer interface {
	// Drain calls cut between two operations, then passes the net effect of
	// all operations before the cut to apply. Operations go on meanwhile.
	// Calls of Drain do not overlap.
	Drain(cut func(), apply func([]Change) error) error
}

// Checkpointer is a [Stack] that can make all its files durable at once.
type Checkpointer interface {
	// Checkpoint returns once every operation so far would survive a power cut.
	Checkpoint() error
}

// LossRecorder is a [Stack] that keeps a list of the files which have lost data.
type LossRecorder interface {
	// RecordLoss lists a file as lost, because data that a program stored in it could
	// not be kept. It needs no free space. The file leaves the list when it is deleted
	// or truncated to nothing.
	RecordLoss(id ID)
}
