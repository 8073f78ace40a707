package object

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/physical"
	"loris/physical/object/internal/format"
)

const (
	// Layout is what users and labels call this layout.
	Layout = "object"
	// DefaultSize is the most bytes that a device stores unless it is given a size.
	DefaultSize = 1 << 50
	// headsBetweenPrunings is how many heads may gather before the old ones go.
	headsBetweenPrunings = 32
	// keptHeads is how many heads stay. They are the copies of the label.
	keptHeads = 2
)

// member is an object store in a pool.
type member struct {
	store     Store
	label     physical.Label
	size      file.Block
	run       format.Run
	collector collector
	refusal   error // why nothing may be written; it never changes

	swept   atomic.Bool                 // the collector has been told of all that earlier mounts left
	version atomic.Uint64               // of head, for those who must not wait for the store
	slots   atomic.Pointer[crypt.Slots] // likewise; nil in a plain member
	ciphers atomic.Pointer[ciphers]     // nil unless it is unlocked

	mu      sync.Mutex // held while a head is written
	head    format.Head
	id      format.HeadID // of the newest object, which holds head unless it is damaged
	failure error         // ends all writing of heads, and all deleting
}

func newMember(store Store, head format.Head, id format.HeadID) *member {
	m := &member{store: store, size: head.Size, run: format.Run(rand.Uint64()), head: head, id: id}
	m.label = physical.Label{Pool: head.Pool, PoolName: head.PoolName, Device: head.Device, Layout: Layout}
	m.collector.store, m.collector.prepare = store, m.prepareToDelete
	m.publish(head)
	if names := head.Unwritable(); len(names) > 0 {
		m.refusal = fmt.Errorf("it is %w, as it was %w with the unknown features %q", file.ErrReadOnly, physical.ErrNewer, names)
		m.failure = m.refusal
	}
	return m
}

// Format makes store an empty member of format 1 that stores at most size bytes. It
// deletes any earlier member, and leaves other objects alone. If Format succeeds, the
// member owns store.
func Format(store Store, label physical.Label, size int64) (physical.Member, error) {
	if size < physical.MinSize || size > file.MaxSize || label.Layout != Layout || label.Encrypted || len(label.PoolName) > format.MaxNameLen {
		return nil, fmt.Errorf("%w: a bucket needs the layout %s, a size from %dM to 1E, and a pool's name of at most %d bytes",
			file.ErrInvalid, Layout, physical.MinSize>>20, format.MaxNameLen)
	}
	old, err := listHeads(store)
	if err != nil {
		return nil, err
	}
	m := newMember(store, format.Head{
		Version: physical.Format1,
		Pool:    label.Pool, Device: label.Device, PoolName: label.PoolName, Size: file.Block(size / file.BlockSize),
	}, format.HeadID{})
	if len(old) > 0 {
		m.id = old[len(old)-1]
	}
	if err := m.beginEpoch(); err != nil {
		return nil, err
	}
	if err := wipe(store, old); err != nil {
		return nil, errors.Join(err, store.Delete([]string{m.id.Name()}))
	}
	return m, nil
}

// Open returns the member that store is, and writes nothing. If Open succeeds,
// the member owns store.
//
// It fails with [physical.ErrNoLabel], [physical.ErrNewer] or [file.ErrIO].
// ErrNoLabel comes with [file.ErrCorrupt] if only damaged labels were found.
func Open(store Store) (physical.Member, error) {
	ids, err := listHeads(store)
	if err != nil {
		return nil, err
	}
	if len(ids) == 0 {
		return nil, physical.ErrNoLabel
	}
	for _, id := range slices.Backward(ids) {
		head, _, err := readHead(store, id)
		if _, invalid := head.Slots(); head.Encrypted() && invalid != nil {
			return nil, invalid
		}
		if err == nil {
			return newMember(store, head, ids[len(ids)-1]), nil
		}
		if !errors.Is(err, file.ErrCorrupt) {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w, or all its labels are %w", physical.ErrNoLabel, file.ErrCorrupt)
}

// listHeads returns the heads, the oldest first.
func listHeads(store Store) (ids []format.HeadID, err error) {
	err = eachPage(store, format.HeadFolder, func(names []string) error {
		for _, name := range names {
			if id, ok := format.ParseHead(name); ok {
				ids = append(ids, id)
			}
		}
		return nil
	})
	slices.SortFunc(ids, format.HeadID.Compare)
	return ids, err
}

func headNames(ids []format.HeadID) (names []string) {
	for _, id := range ids {
		names = append(names, id.Name())
	}
	return names
}

// readHead tries twice, lest damage on the way should undo a checkpoint.
func readHead(store Store, id format.HeadID) (head format.Head, bad int, err error) {
	for range 2 {
		var object []byte
		object, err = getWhole(store, id.Name(), format.MaxHeadLen)
		if err != nil {
			return head, 2, err
		}
		head, bad, err = format.DecodeHead(object, id)
		if bad == 0 {
			break
		}
	}
	return head, bad, err
}

// wipe deletes some heads, the newest last, and then all packs.
func wipe(store Store, heads []format.HeadID) error {
	names := headNames(heads)
	last := max(0, len(names)-1)
	for _, group := range [][]string{names[:last], names[last:]} {
		if err := deleteAll(store, group); err != nil {
			return err
		}
	}
	return eachPage(store, format.PackFolder, func(names []string) error {
		return deleteAll(store, slices.DeleteFunc(names, func(name string) bool {
			_, ours := format.ParsePack(name)
			return !ours
		}))
	})
}

// beginEpoch begins an epoch with a copy of the newest head, unless this member has
// one already. Whatever an earlier writer still has on its way then ranks lower
// than the next head, and a writer that is still alive can tell that it must stop.
func (m *member) beginEpoch() error {
	if m.failure != nil || m.id.Run == m.run {
		return m.failure
	}
	return m.putHead(m.head, format.HeadID{Epoch: m.id.Epoch + 1, Run: m.run})
}

// fence makes sure that no head which a crashed writer still has on its way will ever count.
// Beginning an epoch is not enough, since that writer may have been beginning the same one.
func (m *member) fence() error {
	if m.id.Run == m.run && m.id.Count > 0 {
		return m.failure
	}
	return m.advance(m.head)
}

// advance writes the next head.
func (m *member) advance(head format.Head) error {
	if err := m.beginEpoch(); err != nil {
		return err
	}
	id := m.id
	id.Count++
	if id.Count%headsBetweenPrunings == 0 {
		defer m.collector.discard(nil)
	}
	return m.putHead(head, id)
}

func (m *member) putHead(head format.Head, id format.HeadID) error {
	m.failure = m.store.Put(id.Name(), head.Encode(id))
	if m.failure != nil {
		return m.failure
	}
	m.head, m.id = head, id
	m.publish(head)
	return nil
}

// prepareToDelete fails if another writer has taken the store over. Otherwise it returns
// the heads that are no longer needed.
func (m *member) prepareToDelete() (oldHeads []string, err error) {
	m.mu.Lock()
	err = m.fence()
	ours := m.id
	m.mu.Unlock()
	if err != nil {
		return nil, err
	}
	ids, err := listHeads(m.store)
	if err != nil {
		return nil, err
	}
	oldHeads, err = m.oldHeads(ids, ours)
	if err != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.failure = err
	}
	return oldHeads, err
}

// oldHeads returns those among all heads that ours makes needless. It fails if one is a rival's.
func (m *member) oldHeads(ids []format.HeadID, ours format.HeadID) ([]string, error) {
	rival := func(id format.HeadID) bool {
		return id.Epoch > ours.Epoch || id.Epoch == ours.Epoch && id.Run != m.run && id.Count > 0
	}
	if slices.ContainsFunc(ids, rival) {
		return nil, fmt.Errorf("the bucket has been taken over by another mount: %w", file.ErrIO)
	}
	earlier := slices.DeleteFunc(ids, func(id format.HeadID) bool { return id.Compare(ours) >= 0 })
	return headNames(earlier[:max(0, len(earlier)-(keptHeads-1))]), nil
}

// put stores a pack, unless the member is known to have failed.
func (m *member) put(name string, data []byte) error {
	m.mu.Lock()
	err := m.failure
	m.mu.Unlock()
	if err != nil {
		return err
	}
	return m.store.Put(name, data)
}

func (m *member) Label() physical.Label {
	label := m.label
	label.Encrypted = m.slots.Load() != nil
	return label
}

// Records returns the newest record alone. It fails if the store does not answer,
// and even then returns the record that it knows.
func (m *member) Records() (records []physical.Record, err error) {
	m.mu.Lock()
	r, id := m.head.Record, m.id
	m.mu.Unlock()
	records, err = m.openRecord(r)
	if err != nil {
		return nil, err
	}
	if _, err := m.store.Get(id.Name(), 0, make([]byte, 1)); errors.Is(err, file.ErrIO) {
		return records, err
	}
	return records, nil
}

func (m *member) WriteRecord(r physical.Record) error {
	if most := m.FormatVersion().MaxRecordLen(); len(r.Body) > most {
		return fmt.Errorf("a record of %d bytes is %w: the most is %d", len(r.Body), file.ErrTooLarge, most)
	}
	stored, err := m.sealRecord(r)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	head := m.head
	head.Record = stored
	return m.advance(head)
}

// Mend with repair also fences off the late heads of a crashed writer. A pool calls it before
// it reuses, on any device, blocks that the record in such a head could name.
func (m *member) Mend(repair bool) (bad int, err error) {
	if _, err := m.cipher(); err != nil {
		return 0, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	_, bad, err = readHead(m.store, m.id)
	if err != nil && !errors.Is(err, file.ErrCorrupt) {
		return 0, err
	}
	switch {
	case !repair:
		return bad, nil
	case bad == 0:
		return 0, m.fence()
	}
	return bad, m.advance(m.head)
}

var errNoLog = fmt.Errorf("%w: a bucket has no intent log", file.ErrInvalid)

func (*member) LogSize() file.Block                 { return 0 }
func (*member) ReadLog(file.Block, [][]byte) error  { return errNoLog }
func (*member) WriteLog(file.Block, [][]byte) error { return errNoLog }

func (m *member) Module(root physical.Root, options physical.Options) (physical.Module, error) {
	if !options.ReadOnly && m.refusal != nil {
		return nil, m.refusal
	}
	cipher, err := m.cipher()
	if err != nil {
		return nil, err
	}
	return openModule(m, root, options, format.Codec{Cipher: cipher})
}

// Erase deletes the packs too, since they would go on costing money.
func (m *member) Erase() error {
	if m.refusal != nil {
		return m.refusal
	}
	m.collector.stop()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.failure = cmp.Or(m.failure, fmt.Errorf("%w: it has been erased", physical.ErrNoLabel))
	heads, err := listHeads(m.store)
	if err != nil {
		return err
	}
	return wipe(m.store, heads)
}

func (m *member) Close() error {
	m.collector.stop()
	return m.store.Close()
}
