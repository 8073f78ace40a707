package physical

import (
	"errors"

	"loris/file"
)

// ErrBroken means that a module has lost part of its own structure. It comes
// with [file.ErrCorrupt]. Files elsewhere in the module can still be read.
var ErrBroken = errors.New("the device's own records are lost")

// MaxRootLen is the longest [Root].
const MaxRootLen = 160

// Root names one committed state of a module, and holds its checksum. Only the
// module can read it. The empty Root is that of a module without files.
type Root []byte

// Module keeps files on one device.
//
// One caller at a time may use Apply, Tidy, Commit, Release, Scrub and Check; the
// other methods may run beside those. If one of the first three fails with
// [file.ErrIO] or [file.ErrCorrupt], they all fail from then on, and the last
// committed root stays whole.
type Module interface {
	file.Store
	// Files is List over all volumes.
	Files(from file.ID, limit int) ([]file.ID, error)
	// Fetch reads blocks that should hold data. It returns the indexes of those
	// that it could not vouch for, in order, and the cause of one of them:
	// [file.ErrIO], [file.ErrCorrupt], or [file.ErrNotFound] for a hole or a
	// missing file. All other blocks are good. Blocks that are nil are passed over.
	Fetch(id file.ID, first file.Block, blocks [][]byte) (bad []int, cause error)
	// Usage measures space. It does no I/O and waits for none.
	Usage() Usage
	// Tidy compacts: it does one short step of cleaning, defragmenting or discarding, and
	// reports whether there is more to do. Unless idle is set, it waits only for what
	// coming writes need. What it frees returns with the next Commit and Release.
	Tidy(idle bool) (more bool, err error)
	// Commit makes the present state durable and returns its root. Every root
	// since the last Release stays whole. With nothing changed, it does no I/O.
	Commit() (Root, error)
	// Release says that no root before the last Commit's is needed any more.
	Release()
	// Scrub reads all copies of a part of the module's own structure, and
	// rewrites the bad ones. Its last steps discard the free space. Begin with a nil
	// cursor; it ends with one.
	Scrub(cursor []byte) (next []byte, done Scrubbed, err error)
	// Check verifies the module's own structure and its free space, and reports
	// each problem. It reads no file's data, and writes nothing.
	Check(report func(problem error)) error
}

// Scrubbed counts the blocks that a scrub went through.
type Scrubbed struct{ Checked, Repaired file.Block }

// Usage describes a module's space.
type Usage struct {
	// Size is what files and the module's own structure may fill. It leaves out
	// a reserve for replay, cleaning and whatever frees space.
	Size file.Block
	// Used is what the present state takes. It can exceed Size.
	Used file.Block
	// Waiting is what was freed, but cannot be used before a Release.
	Waiting file.Block
	// Room is how much Apply can write now, with the help of the reserve. Beyond
	// it Apply may refuse with [file.ErrNoSpace], but never an operation that
	// only deletes and punches. Commit never lacks space.
	Room file.Block
}

// Free returns how much can be written without the reserve.
func (u Usage) Free() file.Block { return max(0, u.Size-u.Used-u.Waiting) }

// Options configure a module.
type Options struct {
	// ReadOnly forbids every write to the device, repairs included.
	ReadOnly bool
	// Seeks says that the device is slow to change position.
	Seeks bool
	// Memory is the number of bytes that the module may cache.
	Memory int64
	// Damaged, if set, is told of each bad copy of the module's own structure
	// that another copy made up for. It must not call the module.
	Damaged func(cause error)
}

// Layout is a way to arrange files on a device.
type Layout interface {
	// Name is what users and labels call the layout.
	Name() string
	// Open returns the module that root names. It has all of area to itself, and
	// writes nothing yet. If it is an [io.Closer], it is closed before another
	// module or nobody has the area, and may still be read afterwards.
	Open(area Device, root Root, options Options) (Module, error)
}
