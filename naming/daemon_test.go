package naming

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"loris/file"
	"loris/internal/testrig/memstore"
)

// daemonEnv names the mount point, and turns the test binary into a daemon that
// takes orders on its standard input.
const daemonEnv = "LORIS_NAMING_TEST_DAEMON"

const testVolume file.VolumeID = 7

func TestMain(m *testing.M) {
	if dir := os.Getenv(daemonEnv); dir != "" {
		runDaemon(dir)
		return
	}
	os.Exit(m.Run())
}

type order struct {
	Verb   string
	Text   string
	Number file.Number
}

type answer struct {
	Error  string
	Busy   bool
	Text   string
	Count  int
	Named  []file.Number
	Synced []file.Number
	Lost   []file.Number
	Moves  Moves
}

// watchedStack notes what naming asks of a stack, and fails on demand.
type watchedStack struct {
	*memstore.Store

	mu       sync.Mutex
	applies  int
	shared   file.Block
	named    []file.Number // by the last operation that deleted nothing
	synced   []file.Number
	changing map[file.ID]bool
	problems []error
	fault    string
	// strict checks the volume after each operation, where a crash could leave it.
	strict bool

	lost         []file.Number
	checkpointed *memstore.Store // as it was at the last checkpoint
	// crashed is the store as it was once crashIn more operations had been applied.
	crashed *memstore.Store
	crashIn int
	// held, while it is open, holds up what the raiser does to the contents of folders.
	held <-chan struct{}

	devices     atomic.Bool // there are enough for any RAID level
	defaultRAID atomic.Pointer[file.RAID]
	cramped     atomic.Bool // there is no room to change the policy of a file with data
}

func hasKey(op []file.Change, key file.Key) bool {
	return slices.ContainsFunc(op, func(c file.Change) bool { return c.Kind == file.SetAttr && c.Key == key })
}

// widensData reports whether an operation sets the policy of a file that has data.
func (s *watchedStack) widensData(op []file.Change) bool {
	return slices.ContainsFunc(op, func(c file.Change) bool {
		info, _ := s.Stat(c.File)
		return c.Key == file.PolicyKey && info.Blocks > 0
	})
}

func (s *watchedStack) Resolve(volume file.VolumeID, p file.Policy) (file.Policy, error) {
	if !s.devices.Load() {
		return s.Store.Resolve(volume, p)
	}
	raid := cmp.Or(p.RAID, *s.defaultRAID.Load())
	p.RAID = file.RAID{}
	p, err := s.Store.Resolve(volume, p)
	p.RAID = raid
	return p, err
}

func (s *watchedStack) Space(volume file.VolumeID, p file.Policy) (file.Space, error) {
	space, err := s.Store.Space(volume, p)
	if s.cramped.Load() {
		space.Free = 0
	}
	return space, err
}

func (s *watchedStack) RecordLoss(id file.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Contains(s.lost, id.Number) {
		s.lost = append(s.lost, id.Number)
	}
}

func (s *watchedStack) Checkpoint() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fault == "device" {
		return file.ErrIO
	}
	s.checkpointed = s.Copy()
	return nil
}

func (s *watchedStack) awaitRelease(op []file.Change) {
	s.mu.Lock()
	held := s.held
	s.mu.Unlock()
	if held != nil && hasKey(op, file.PolicyKey) && !hasKey(op, inodeKey) {
		<-held
	}
}

func (s *watchedStack) Apply(op []file.Change) error {
	var ids []file.ID
	for _, c := range op {
		if !slices.Contains(ids, c.File) {
			ids = append(ids, c.File)
		}
	}
	s.awaitRelease(op)
	s.mark(ids, true)
	defer s.mark(ids, false)
	s.mu.Lock()
	defer s.mu.Unlock()
	has := func(k file.Kind) bool {
		return slices.ContainsFunc(op, func(c file.Change) bool { return c.Kind == k })
	}
	switch {
	case s.fault == "panic":
		panic("injected")
	case s.fault == "device":
		return fmt.Errorf("%w: %w", file.ErrIO, syscall.ENOSYS)
	case s.fault == "full" && (has(file.Write) || has(file.Create)):
		return file.ErrNoSpace
	case s.fault == "quota" && has(file.Write):
		return file.ErrQuota
	case s.cramped.Load() && s.widensData(op):
		return file.ErrNoSpace
	case s.fault == "brimming" && slices.ContainsFunc(op, func(c file.Change) bool { return strings.HasPrefix(string(c.Key), "\x00") }):
		return file.ErrNoSpace
	}
	if !has(file.Delete) {
		s.applies++
		s.named = nil
		for _, id := range ids {
			s.named = append(s.named, id.Number)
		}
	} else if s.fault == "full" {
		s.fault = ""
	}
	err := s.Store.Apply(op)
	s.crashIn--
	if s.crashIn == 0 {
		s.crashed = s.Copy()
	}
	if s.strict {
		s.problems = append(s.problems, problemsOf(s.Store)...)
	}
	return err
}

func (s *watchedStack) Clone(c file.Clone, op []file.Change) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.Store.Clone(c, op)
	if err == nil {
		s.shared += c.Span.Len()
	}
	return err
}

func (s *watchedStack) mark(ids []file.ID, changing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range ids {
		if changing && s.changing[id] {
			s.problems = append(s.problems, fmt.Errorf("two operations overlap on file %v", id))
		}
		s.changing[id] = changing
	}
}

func (s *watchedStack) Sync(id file.ID) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fault == "device" {
		return file.ErrIO
	}
	s.synced = append(s.synced, id.Number)
	return nil
}

func problemsOf(store file.Store) (problems []error) {
	if err := Check(store, testVolume, func(p error) { problems = append(problems, p) }); err != nil {
		problems = append(problems, err)
	}
	return problems
}

type daemon struct {
	dir     string
	stack   *watchedStack
	server  *Server
	saved   *memstore.Store
	release context.CancelFunc // ends a hold
}

func runDaemon(dir string) {
	d := daemon{dir: dir, stack: &watchedStack{Store: memstore.New(), changing: map[file.ID]bool{}}}
	in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for {
		var o order
		if in.Decode(&o) != nil {
			break
		}
		a, err := d.obey(o)
		if err != nil {
			a.Error, a.Busy = err.Error(), errors.Is(err, syscall.EBUSY)
		}
		if out.Encode(a) != nil {
			break
		}
	}
	if d.server != nil {
		_ = d.server.Unmount()
	}
}

func (d *daemon) obey(o order) (a answer, err error) {
	switch o.Verb {
	case "mount":
		return a, d.mount(o.Text, os.Geteuid() == 0)
	case "fusermount":
		return a, d.mount(o.Text, false)
	case "unmount":
		err = d.server.Unmount()
		if err == nil {
			d.server.Wait()
		}
		return a, err
	case "snapshot":
		d.stack.CreateSnapshot(testVolume, o.Text)
		d.server.SnapshotChanged(o.Text)
		return a, nil
	case "destroy": // the oldest snapshot, which has this name
		d.stack.DestroySnapshot(d.stack.Snapshots(testVolume)[0].ID)
		d.server.SnapshotChanged(o.Text)
		return a, nil
	case "wait":
		d.server.Wait()
		return a, nil
	case "finish moves":
		return a, d.server.FinishMoves(context.Background())
	case "finish moves unmounted":
		return a, FinishMoves(context.Background(), d.stack, testVolume, nil)
	case "await writeback":
		d.server.AwaitWriteback()
		return a, d.stack.Checkpoint()
	}
	s := d.stack
	s.mu.Lock()
	defer s.mu.Unlock()
	switch o.Verb {
	case "strict":
		s.strict = o.Text == "on"
	case "fault":
		s.fault = o.Text
	case "save":
		d.saved = s.Copy()
	case "restore":
		s.Store = d.saved
	case "return to checkpoint":
		s.Store = s.checkpointed
	case "crash after":
		s.crashed, s.crashIn = nil, int(o.Number)
	case "return to crash":
		if s.crashed == nil {
			return a, errors.New("there were too few operations")
		}
		s.Store = s.crashed
	case "hold": // until "release", or the unmount
		var held context.Context
		held, d.release = context.WithCancel(d.server.fs.raiser.mounted)
		s.held = held.Done()
	case "release":
		d.release()
	case "default raid":
		var raid file.RAID
		raid, err = file.ParseRAID(o.Text)
		s.defaultRAID.Store(&raid)
		s.devices.Store(true)
	case "cramped":
		s.cramped.Store(o.Text == "on")
	case "moves":
		a.Moves, err = PendingMoves(s.Store, testVolume)
	case "lost":
		a.Lost = s.lost
	case "check":
		err = errors.Join(append(s.problems, problemsOf(s.Store)...)...)
	case "path":
		a.Text, err = Path(s.Store, file.ID{Volume: testVolume, Number: o.Number})
	case "files":
		var ids []file.ID
		ids, err = s.List(file.ID{Volume: testVolume, Number: file.FirstNumber}, 1<<20)
		a.Count = len(ids)
	case "shared":
		a.Count, s.shared = int(s.shared), 0
	case "calls":
		a = answer{Count: s.applies, Named: s.named, Synced: s.synced}
		s.applies, s.named, s.synced = 0, nil, nil
	}
	return a, err
}

func (d *daemon) mount(words string, direct bool) error {
	options, err := ParseOptions([]string{words})
	if err != nil {
		return err
	}
	options.Source, options.Log = "tank", slog.New(slog.NewTextHandler(os.Stderr, nil))
	if err := Format(d.stack, testVolume, uint32(os.Getuid()), uint32(os.Getgid())); err != nil {
		return err
	}
	server, err := serve(d.stack, testVolume, d.dir, options, direct)
	if err == nil {
		d.server = server
	}
	return err
}
