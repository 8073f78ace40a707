package plugins

import (
	"bytes"
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"loris/file"
	"loris/internal/lib/probe"
	"loris/internal/testrig/simdev"
	"loris/logical"
	"loris/physical"
	"loris/physical/extent"
	"loris/physical/log"
)

const kib, mib = 1 << 10, 1 << 20

type spec struct {
	name   logical.DeviceName
	mib    int64
	class  physical.Class
	layout string
	speeds physical.Speeds
}

func nominal(name logical.DeviceName, size int64, class physical.Class, layout string) spec {
	return spec{name, size, class, layout, probe.Nominal(class, layout)}
}

// hybrid is a small SSD of today and two disks.
func hybrid() []spec {
	return []spec{
		nominal("ssd", 64, physical.SSD, "extent"),
		nominal("reader", 256, physical.HDD, "extent"),
		nominal("writer", 256, physical.HDD, "log"),
	}
}

// tableOne has the speeds that give the performance lists of the Loris paper.
func tableOne() []spec {
	specs := hybrid()
	specs[0].mib = 128
	specs[0].speeds = physical.Speeds{SequentialRead: 80e6, SequentialWrite: 40e6, RandomRead: 8000, RandomWrite: 5000}
	specs[1].speeds = physical.Speeds{SequentialRead: 150e6, SequentialWrite: 100e6, RandomRead: 150, RandomWrite: 200}
	specs[2].speeds = physical.Speeds{SequentialRead: 110e6, SequentialWrite: 140e6, RandomRead: 100, RandomWrite: 20000}
	return specs
}

// logbook collects an engine's log.
type logbook struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (j *logbook) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(p)
}

func (j *logbook) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

// rig is an engine on a pool of simulated disks, with a clock that tests move.
type rig struct {
	*testing.T
	disks   []*simdev.Disk
	pool    *logical.Pool
	wrap    func(*logical.Pool) source // if set, it stands between the engine and the pool
	engine  *Engine
	options Options
	volume  file.VolumeID // of new files
	clock   atomic.Int64
	journal logbook
}

func layouts() []physical.Layout { return []physical.Layout{extent.Layout{}, log.Layout{}} }

func newRig(t *testing.T, raid string, specs ...spec) *rig {
	r := &rig{T: t, volume: logical.MainVolume}
	r.clock.Store(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano())
	r.options = Options{Manual: true, Now: r.now, Log: slog.New(slog.NewTextHandler(&r.journal, nil))}
	power, id := simdev.NewPower(1), physical.PoolID(uuid.New())
	var candidates []logical.Candidate
	for _, s := range specs {
		disk := power.Disk(file.BlocksFor(s.mib * mib))
		member, err := physical.Format(disk.Open(), physical.Label{Pool: id, PoolName: "tank", Device: physical.DeviceID(uuid.New()), Layout: s.layout}, layouts())
		r.must(err)
		r.disks, candidates = append(r.disks, disk), append(candidates, logical.Candidate{Member: member, Name: s.name, Class: s.class, Speeds: s.speeds})
	}
	level, err := file.ParseRAID(raid)
	r.must(err)
	r.pool, err = logical.Create(candidates, level, logical.Options{Manual: true})
	r.must(err)
	r.restart()
	t.Cleanup(r.check)
	return r
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) now() time.Time { return time.Unix(0, r.clock.Load()) }

func (r *rig) wait(d time.Duration) { r.clock.Add(int64(d)) }

// restart opens a new engine, with the rig's options as they are now.
func (r *rig) restart() {
	r.Helper()
	if r.engine != nil {
		r.must(r.engine.Close())
	}
	var pool source = r.pool
	if r.wrap != nil {
		pool = r.wrap(r.pool)
	}
	var err error
	r.engine, err = open(pool, r.options)
	r.must(err)
}

// remount opens the pool again, on some of its disks.
func (r *rig) remount(readOnly bool, disks []*simdev.Disk) {
	r.Helper()
	r.must(r.engine.Close())
	r.must(r.pool.Close())
	var members []physical.Member
	for _, disk := range disks {
		member, err := physical.Open(disk.Open(), layouts())
		r.must(err)
		members = append(members, member)
	}
	var err error
	r.pool, err = logical.Open(members, logical.Options{Manual: true, ReadOnly: readOnly})
	r.must(err)
	r.options.ReadOnly = readOnly
	r.restart()
}

func (r *rig) check() {
	r.remount(true, r.disks)
	r.must(r.pool.Check(context.Background(), func(problem error) { r.Error(problem) }, nil))
	r.must(r.engine.Close())
	r.must(r.pool.Close())
}

// create makes a file that has no history, with settings such as "tier=ssd".
func (r *rig) create(size int64, settings ...string) file.ID {
	r.Helper()
	id, err := r.pool.NewID(r.volume)
	r.must(err)
	r.must(r.pool.Apply([]file.Change{{Kind: file.Create, File: id}}))
	r.set(id, settings...)
	r.must(r.write(id, 0, size))
	return id
}

func (r *rig) write(id file.ID, from, to int64) error {
	data := make([]byte, min(to-from, mib))
	for at := from; at < to; at += mib {
		op := file.Begin(r.pool)
		op.Write(id, at, data[:min(to-at, mib)])
		if err := op.Commit(); err != nil {
			return err
		}
	}
	return nil
}

// createOn makes a file on a device, and leaves the engine none the wiser.
func (r *rig) createOn(name logical.DeviceName, size int64, settings ...string) file.ID {
	r.Helper()
	id := r.create(size, "tier="+string(name))
	r.set(id, append([]string{"tier=auto"}, settings...)...)
	r.settle()
	return id
}

func (r *rig) set(id file.ID, settings ...string) {
	r.Helper()
	for _, text := range settings {
		policy, err := file.PolicyOf(r.pool, id)
		r.must(err)
		key, value, _ := strings.Cut(text, "=")
		policy, err = policy.With(file.Setting(key), value)
		r.must(err)
		r.must(r.pool.Apply([]file.Change{{Kind: file.SetAttr, File: id, Key: file.PolicyKey, Value: policy.Encode()}}))
	}
}

func (r *rig) remove(id file.ID) {
	r.Helper()
	r.must(r.pool.Apply([]file.Change{{Kind: file.Delete, File: id}}))
	r.settle()
}

func (r *rig) settle() {
	r.Helper()
	r.must(r.pool.Settle(context.Background()))
	r.must(r.pool.Checkpoint())
}

func streamed(bytes int64) file.Traffic {
	return file.Traffic{Requests: 1 + bytes/mib, Bytes: bytes, Seeks: 1}
}

func scattered(n int64) file.Traffic {
	return file.Traffic{Requests: n, Bytes: n * file.BlockSize, Seeks: n}
}

// observe ends a session of a file a second from now.
func (r *rig) observe(id file.ID, s file.Session) {
	r.Helper()
	info, err := r.pool.Stat(id)
	r.must(err)
	r.wait(time.Second)
	s.File, s.Size, s.Start, s.End = id, info.Size, r.now(), r.now()
	r.engine.Observe(s)
	if !s.Created && !s.Deleted {
		r.use(id, 0, (s.Size+mib-1)/mib, s.Read, s.Write)
	}
}

// use spreads traffic evenly over some mebibytes of a file.
func (r *rig) use(id file.ID, from, to int64, read, write file.Traffic) {
	r.Helper()
	info, err := r.pool.Stat(id)
	r.must(err)
	var uses []file.Use
	for i, n := int64(0), to-from; i < n; i++ {
		share := func(t file.Traffic) file.Traffic {
			part := func(all int64) int64 { return (all + n - 1 - i) / n }
			return file.Traffic{Requests: part(t.Requests), Bytes: part(t.Bytes), Seeks: part(t.Seeks)}
		}
		uses = append(uses, file.Use{File: id, Start: file.BlocksFor((from + i) * mib), Size: info.Size, Read: share(read), Write: share(write), Touched: 1})
	}
	r.engine.ObserveUses(uses)
}

func (r *rig) tier(key, value string) *rig {
	r.Helper()
	r.must(r.engine.Set(map[string]string{key: value}))
	return r
}

// ranked returns a rig whose policy is rank.
func ranked(t *testing.T, raid string, specs ...spec) *rig {
	return newRig(t, raid, specs...).tier("policy", "rank")
}

func (r *rig) readAtRandom(id file.ID, n int64) { r.observe(id, file.Session{Read: scattered(n)}) }

func (r *rig) run() Report {
	r.Helper()
	r.settle()
	report, err := r.engine.Run(context.Background(), false, nil)
	r.must(err)
	return report
}

// converge makes a run, and checks that a second one finds nothing left to do.
func (r *rig) converge() Report {
	r.Helper()
	report := r.run()
	if again := r.run(); again.Count != 0 {
		r.Errorf("a second run made the moves %+v", again.Moves)
	}
	return report
}

func (r *rig) held(id file.ID) map[logical.DeviceName]int64 {
	r.Helper()
	held := map[logical.DeviceName]int64{}
	r.must(r.pool.Ranges(id, file.Whole(), func(at logical.Range) bool {
		for name, blocks := range at.Held {
			held[name] += blocks.Bytes()
		}
		return true
	}))
	return held
}

func (r *rig) expectOn(id file.ID, want ...logical.DeviceName) {
	r.Helper()
	if held := r.held(id); !slices.Equal(slices.Sorted(maps.Keys(held)), slices.Sorted(slices.Values(want))) {
		r.Errorf("file %v is on %v, want %v: %s", id, held, want, r.explain(id).Reason)
	}
}

func (r *rig) explain(id file.ID) Explanation {
	r.Helper()
	x, err := r.engine.Explain(r.Context(), id)
	r.must(err)
	return x
}

func (r *rig) expectReason(id file.ID, words string) {
	r.Helper()
	if reason := r.explain(id).Reason; !strings.Contains(reason, words) {
		r.Errorf("the reason %q lacks %q", reason, words)
	}
}

func (r *rig) device(name logical.DeviceName) logical.Device {
	devices := r.pool.Devices()
	return devices[slices.IndexFunc(devices, func(d logical.Device) bool { return d.Name == name })]
}

// room is what a fast device has beyond the default headroom.
func (r *rig) room(name logical.DeviceName) int64 {
	d := r.device(name)
	return d.Free - d.Size/10
}

func (r *rig) expectHeadroom() {
	r.Helper()
	if room := r.room("ssd"); room < -mib/2 || room > 3*mib {
		r.Errorf("the SSD has %d KiB beyond its headroom, want next to none", room/kib)
	}
}

// fill writes files of 4 MiB until new data spills from the SSD.
func (r *rig) fill(settings ...string) (ids []file.ID) {
	r.Helper()
	for len(ids) == 0 || r.held(ids[len(ids)-1])["ssd"] == 4*mib {
		ids = append(ids, r.create(4*mib, settings...))
	}
	r.settle()
	return ids
}

func (r *rig) requests() (n int) {
	for _, disk := range r.disks {
		c := disk.Counts()
		n += c.Reads + c.Writes + c.Flushes
	}
	return n
}
