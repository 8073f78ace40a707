package history

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

const (
	memTableSize = 4 << 20
	// maxLoose is how many saves' tables gather before they are merged.
	maxLoose = 8
	// sealTrust is how long a check of the seal holds for an open reader.
	sealTrust = 100 * time.Millisecond
	// saveTimeout bounds a save, as Badger retries a table that it cannot write for ever.
	saveTimeout = time.Minute
)

var (
	errStuck   = errors.New("the database does not answer")
	errMissing = errors.New("its files are gone")
)

// disk is the database in a folder. An error from it means that the database is
// not to be trusted any more.
type disk struct {
	seal    seal
	reader  *badger.DB // open read-only, or nil
	checked time.Time
	loose   int  // tables that await merging
	exists  bool // as of the last check
}

// pair is a key, and its value or nil to delete it.
type pair struct{ key, value []byte }

func newDisk(dir, owner string) *disk {
	return &disk{seal: seal{path: filepath.Join(dir, "seal"), folder: filepath.Join(dir, "badger"), owner: owner}}
}

// settings give Badger two levels and no compactors, so it writes only when it
// is told to. Values lie beside their keys, so the value log stays empty.
func settings(folder string) badger.Options {
	o := badger.DefaultOptions(folder)
	o.Logger, o.MetricsEnabled, o.DetectConflicts, o.BypassLockGuard = nil, false, false, true
	o.MemTableSize, o.NumMemtables = memTableSize, 2
	o.ValueThreshold, o.ValueLogFileSize = 64<<10, 1<<20
	o.Compression, o.BlockCacheSize, o.ChecksumVerificationMode = options.None, 0, options.OnBlockRead
	o.NumCompactors, o.NumLevelZeroTables, o.NumLevelZeroTablesStall = 0, 1, 1<<10
	o.BaseTableSize, o.BaseLevelSize, o.TableSizeMultiplier = 512<<10, 1<<40, 1
	return o
}

// guarded turns a panic or a fault in mapped memory into an error.
func guarded(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the database failed: %v", cause)
		}
	}()
	return work()
}

func (d *disk) check() error {
	existed := d.exists
	var err error
	d.exists, err = d.seal.check()
	if err == nil && existed && !d.exists {
		err = errMissing
	}
	d.checked = time.Now()
	return err
}

// view runs a read, unless nothing has been saved yet.
func (d *disk) view(read func(*badger.Txn) error) error {
	if d.exists && d.reader == nil || time.Since(d.checked) > sealTrust {
		if err := d.check(); err != nil {
			return err
		}
	}
	if !d.exists {
		return nil
	}
	return guarded(func() error {
		if d.reader == nil {
			db, err := badger.Open(settings(d.seal.folder).WithReadOnly(true))
			if err != nil {
				return err
			}
			d.reader, d.loose = db, db.Levels()[0].NumTables
		}
		return d.reader.View(read)
	})
}

// release closes the reader, so that an idle store has no timers and maps no files.
func (d *disk) release() {
	if d.reader != nil {
		_ = guarded(d.reader.Close) // it has written nothing
		d.reader = nil
	}
}

// need returns the most room that writing some pairs takes.
func (d *disk) need(pairs []pair) int64 {
	const perPair, fixed = 64, 4 << 20
	var bytes int64
	for _, p := range pairs {
		bytes += int64(len(p.key) + len(p.value) + perPair)
	}
	// They go to a log and then to a table; a merge copies all the other tables.
	return fixed + 2*bytes + d.seal.size
}

func (d *disk) write(pairs []pair) error {
	d.release()
	merge := d.loose >= maxLoose
	if merge {
		d.seal.sums = nil // a merge reads every table, so look at each afresh
	}
	if err := d.check(); err != nil {
		return err
	}
	done, folder := make(chan error, 1), d.seal.folder
	go func() { done <- guarded(func() error { return writeTo(folder, pairs, merge) }) }()
	select {
	case err := <-done:
		if err != nil {
			return err
		}
	case <-time.After(saveTimeout):
		return errStuck
	}
	d.exists = true
	return d.seal.write()
}

func writeTo(folder string, pairs []pair, merge bool) error {
	db, err := badger.Open(settings(folder))
	if err != nil {
		return err
	}
	if merge {
		err = db.Flatten(1)
	}
	// Badger merges only tables that overlap. With a key at each end they all do,
	// so small ones cannot pile up.
	pairs = slices.Concat([]pair{{key: []byte{0}}}, pairs, []pair{{key: []byte{0xff}}})
	batch := db.NewWriteBatch()
	for i := 0; i < len(pairs) && err == nil; i++ {
		if p := pairs[i]; p.value == nil {
			err = batch.Delete(p.key)
		} else {
			err = batch.Set(p.key, p.value)
		}
	}
	return errors.Join(err, batch.Flush(), db.Close())
}

// wipe removes the database, and nothing else that its folder's parent holds.
func (d *disk) wipe() error {
	d.release()
	d.exists, d.loose, d.seal.sums, d.seal.size = false, 0, nil, 0
	return errors.Join(os.RemoveAll(d.seal.folder), os.RemoveAll(d.seal.path))
}
