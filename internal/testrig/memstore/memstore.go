package memstore

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync"

	"loris/file"
	"loris/internal/lib/precheck"
)

const capacity = 1 << 40

// Store is a [file.Stack] with one device, named "memory".
type Store struct {
	mu    sync.Mutex
	files map[file.ID]*entry
	last  file.Number

	snapshots []file.Snapshot
	taken     file.Slot
}

type entry struct {
	size   int64
	blocks map[file.Block][]byte
	attrs  map[file.Key][]byte
}

func (e *entry) copy() *entry { return &entry{e.size, maps.Clone(e.blocks), maps.Clone(e.attrs)} }

// New returns an empty store.
func New() *Store { return &Store{files: map[file.ID]*entry{}, last: file.FirstNumber - 1} }

// Copy returns a store with the same files.
func (s *Store) Copy() *Store {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := &Store{files: map[file.ID]*entry{}, last: s.last, snapshots: slices.Clone(s.snapshots), taken: s.taken}
	for id, e := range s.files {
		c.files[id] = e.copy()
	}
	return c
}

// with runs use on a file, under the lock.
func (s *Store) with(id file.ID, use func(*entry)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.files[id]
	if e == nil {
		return fmt.Errorf("%v: %w", id, file.ErrNotFound)
	}
	use(e)
	return nil
}

// Apply implements [file.Store].
func (s *Store) Apply(op []file.Change) error {
	if err := precheck.Operation(op, s.Stat); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range op {
		e := s.files[c.File]
		switch c.Kind {
		case file.Create:
			s.files[c.File] = &entry{blocks: map[file.Block][]byte{}, attrs: map[file.Key][]byte{}}
		case file.Delete:
			delete(s.files, c.File)
		case file.Write:
			for i, b := range c.Blocks {
				e.blocks[c.Span.Start+file.Block(i)] = bytes.Clone(b)
			}
		case file.Punch:
			maps.DeleteFunc(e.blocks, func(b file.Block, _ []byte) bool { return c.Span.Contains(b) })
		case file.Resize:
			e.size = c.Size
		case file.SetAttr:
			e.attrs[c.Key] = bytes.Clone(c.Value)
		case file.RemoveAttr:
			delete(e.attrs, c.Key)
		case file.Reserve, file.Touch:
		}
	}
	return nil
}

// Stat implements [file.Store].
func (s *Store) Stat(id file.ID) (info file.Info, err error) {
	err = s.with(id, func(e *entry) { info = file.Info{Size: e.size, Blocks: file.Block(len(e.blocks))} })
	return info, err
}

// Read implements [file.Store].
func (s *Store) Read(id file.ID, first file.Block, blocks [][]byte, _ file.Cause) error {
	return s.with(id, func(e *entry) {
		for i, b := range blocks {
			clear(b[copy(b, e.blocks[first+file.Block(i)]):])
		}
	})
}

// NextData implements [file.Store].
func (s *Store) NextData(id file.ID, within file.Span) (run file.Span, err error) {
	err = s.with(id, func(e *entry) {
		run.Start = within.End
		for b := range e.blocks {
			if within.Contains(b) {
				run.Start = min(run.Start, b)
			}
		}
		for run.End = run.Start; run.End < within.End && e.blocks[run.End] != nil; {
			run.End++
		}
	})
	return run, err
}

// GetAttr implements [file.Store].
func (s *Store) GetAttr(id file.ID, key file.Key) (value []byte, err error) {
	found := true
	err = s.with(id, func(e *entry) {
		switch key {
		case file.DevicesKey:
			value = []byte("memory")
		case file.TypeKey:
			value = []byte(file.Unknown.String())
		default:
			value, found = e.attrs[key]
		}
	})
	if !found {
		return nil, file.ErrNoAttr
	}
	return value, err
}

// ListAttrs implements [file.Store].
func (s *Store) ListAttrs(id file.ID, from, to file.Key, limit int) (attrs []file.Attr, err error) {
	err = s.with(id, func(e *entry) {
		for _, key := range slices.Sorted(maps.Keys(e.attrs)) {
			if from <= key && key < to && len(attrs) < limit {
				attrs = append(attrs, file.Attr{Key: key, Value: e.attrs[key]})
			}
		}
	})
	return attrs, err
}

// List implements [file.Store].
func (s *Store) List(from file.ID, limit int) (ids []file.ID, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range slices.SortedFunc(maps.Keys(s.files), file.ID.Compare) {
		if id.Volume == from.Volume && id.Number >= from.Number && len(ids) < limit {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// NewID implements [file.Stack].
func (s *Store) NewID(volume file.VolumeID) (file.ID, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last++
	return file.ID{Volume: volume, Number: s.last}, nil
}

// Sync implements [file.Stack]. Nothing here survives a power cut.
func (*Store) Sync(file.ID) error { return nil }

// Space implements [file.Stack].
func (s *Store) Space(file.VolumeID, file.Policy) (file.Space, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	space := file.Space{Total: capacity, Free: capacity}
	for _, e := range s.files {
		space.Free -= file.Block(len(e.blocks)).Bytes()
	}
	return space, nil
}

// Resolve implements [file.Stack].
func (*Store) Resolve(_ file.VolumeID, p file.Policy) (file.Policy, error) {
	if p.RAID.Width() > 1 || !slices.Contains([]string{"", file.TierAuto, "memory"}, p.Tier) {
		return file.Policy{}, fmt.Errorf("%w: the only device is memory", file.ErrInvalid)
	}
	p.RAID, p.Stripe = file.RAID{Level: file.None, Data: 1}, max(p.Stripe, 1)
	if p.Tier == "" {
		p.Tier = file.TierAuto
	}
	if p.Importance == 0 {
		p.Importance = file.Normal
	}
	if p.Compress == 0 {
		p.Compress = file.Uncompressed
	}
	return p, nil
}
