package pool

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"loris/cache"
	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// hooks are called before a module's methods.
type hooks struct {
	fetch func(id file.ID, first file.Block)
	apply func()
	alter func(op []file.Change)
	scrub func() error
}

type hookedMember struct {
	physical.Member
	*hooks
}

type hookedModule struct {
	physical.Module
	*hooks
}

func (m hookedMember) Module(root physical.Root, o physical.Options) (physical.Module, error) {
	module, err := m.Member.Module(root, o)
	return hookedModule{module, m.hooks}, err
}

func (m hookedModule) Fetch(id file.ID, first file.Block, blocks [][]byte) ([]int, error) {
	bad, cause := m.Module.Fetch(id, first, blocks)
	if m.fetch != nil {
		m.fetch(id, first)
	}
	return bad, cause
}

func (m hookedModule) Apply(op []file.Change) error {
	if m.apply != nil {
		m.apply()
	}
	if m.alter != nil {
		m.alter(op)
	}
	return m.Module.Apply(op)
}

func (m hookedModule) Scrub(cursor []byte) ([]byte, physical.Scrubbed, error) {
	if m.scrub != nil {
		if err := m.scrub(); err != nil {
			return nil, physical.Scrubbed{}, err
		}
	}
	return m.Module.Scrub(cursor)
}

// reopenHooked opens the pool again, with hooks on its first disk.
func (m *model) reopenHooked(h *hooks) { m.reopenHookedAt(0, h) }

func (m *model) reopenHookedAt(disk int, h *hooks) {
	m.Close()
	var members []physical.Member
	for i := range m.Disks {
		member, err := m.Member(i)
		if m.Must(err); i == disk {
			member = hookedMember{member, h}
		}
		members = append(members, member)
	}
	var err error
	m.Pool, err = logical.Open(members, logical.Options{Manual: true})
	m.Must(err)
	m.Cache, err = cache.New(m.Pool, cache.Options{Size: 32 << 20})
	m.Must(err)
}

func TestMoveBesideARewrittenChunk(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(128, 128)...), 0)
	id := m.stream(20*mib, "", "tier", "d0")
	var armed atomic.Bool
	var first, second sync.Once
	applying, read, drained := make(chan struct{}), make(chan struct{}), make(chan error, 1)
	m.reopenHooked(&hooks{
		// While the move reads its first step, a program truncates and appends.
		fetch: func(piece file.ID, at file.Block) {
			if piece.Number != id.Number {
				return
			}
			first.Do(func() {
				err := errors.Join(m.apply(file.Change{Kind: file.Punch, File: id, Span: file.Span{Start: 16 * mib, End: file.MaxBlock}}), m.write(id, 16*mib, mib))
				armed.Store(true)
				go func() { drained <- errors.Join(err, m.Pool.WriteBack()) }()
				<-applying
			})
			if at == 16*mib {
				second.Do(func() { close(read) })
			}
		},
		// The device takes its time over that write.
		apply: func() {
			if armed.Swap(false) {
				close(applying)
				select {
				case <-read:
				case <-time.After(time.Second / 2): // a move that has passed the chunk over
				}
			}
		},
	})
	m.Must(m.Pool.Move(t.Context(), []logical.Move{{File: id, To: []logical.DeviceName{"d1"}}}, nil))
	m.Must(<-drained)
	m.Must(m.sync(id))
	m.Reopen()
	m.verify()
}

// movedBeside returns a pool whose one file has moved to d1, with some work done
// after the move had read it.
func movedBeside(t *testing.T, work func(*model, file.ID) error) (*model, file.ID) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(64, 64)...), 0)
	id := m.stream(2*mib, "")
	var met atomic.Bool
	m.reopenHooked(&hooks{fetch: func(piece file.ID, _ file.Block) {
		if piece.Number == id.Number && !met.Swap(true) {
			m.Must(work(m, id))
		}
	}})
	m.Must(m.Pool.Move(t.Context(), []logical.Move{{File: id, To: []logical.DeviceName{"d1"}}}, nil))
	return m, id
}

func TestMoveBesideAnOverwrite(t *testing.T) {
	m, id := movedBeside(t, func(m *model, id file.ID) error { return errors.Join(m.write(id, 5, 9), m.Pool.WriteBack()) })
	m.Reopen()
	if m.verify(); m.devicesOf(id) != "d1" {
		t.Errorf("it is on %s", m.devicesOf(id))
	}
	m.Check()
}

func TestMoveBesideANewPolicy(t *testing.T) {
	m, _ := movedBeside(t, func(m *model, id file.ID) error {
		return errors.Join(m.apply(policy(id, "raid", "mirror")), m.Pool.Settle(t.Context()))
	})
	m.Check()
	m.survives(1)
}

func TestScrubSalvagesFromABrokenDevice(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", simpool.Mixed(64, 64)...), 0)
	id := m.stream(2*mib, "")
	m.Close()
	m.Disks[1].FlipBit(m.holding(1, id, 300), 7)
	var once atomic.Bool
	m.reopenHooked(&hooks{scrub: func() error {
		if once.Swap(true) {
			return nil
		}
		return errors.Join(physical.ErrBroken, file.ErrCorrupt) // a page that this file does not need
	}})
	m.verify()
	m.scrub()
	m.Reopen()
	m.verify()
}

func TestAScrubDoesNotChaseNewFiles(t *testing.T) {
	t.Parallel()
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(256)...), 0)
	for range 400 {
		m.stream(16, "")
	}
	var h hooks
	m.reopenHooked(&h)
	const most = 1200
	made := 0
	h.fetch = func(id file.ID, _ file.Block) {
		if id.Number >= file.FirstNumber && made < most {
			made++
			m.stream(16, "")
			m.Must(m.Pool.WriteBack())
		}
	}
	_, err := m.Pool.Scrub(t.Context(), nil)
	if h.fetch = nil; err != nil || made == most {
		t.Errorf("%d files were made during the scrub: %v", made, err)
	}
	m.verify()
	m.Check()
}
