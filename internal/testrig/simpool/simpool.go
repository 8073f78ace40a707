package simpool

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"testing"

	"github.com/google/uuid"

	"loris/cache"
	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/limits"
	"loris/internal/lib/probe"
	"loris/internal/testrig/simdev"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
	"loris/physical/extent"
	"loris/physical/log"
	"loris/physical/object"
)

const cacheSize = 32 << 20

// Spec describes a disk.
type Spec struct {
	MiB    int
	Layout string
	Class  physical.Class
}

// Mixed returns disks of some sizes: an SSD first, and both layouts in turn.
func Mixed(mib ...int) (specs []Spec) {
	for i, size := range mib {
		specs = append(specs, Spec{size, []string{"extent", "log"}[i%2], physical.HDD})
	}
	specs[0].Class = physical.SSD
	return specs
}

// Remote returns the spec of a bucket that stores at most some mebibytes.
func Remote(mib int) Spec { return Spec{mib, object.Layout, physical.Remote} }

// Name returns the name of the i-th disk of a rig.
func Name(i int) logical.DeviceName { return logical.DeviceName(fmt.Sprint("d", i)) }

// Rig is a pool with a cache. Background work runs only when it is asked for.
type Rig struct {
	T     testing.TB
	Power *simdev.Power
	Disks []*simdev.Disk
	// Buckets take the places of the disks with the object layout, which stay blank.
	Buckets map[int]*simdev.Bucket
	Specs   []Spec
	Pool    *logical.Pool // nil while it is closed
	Cache   *cache.Cache  // nil if Bare

	Config
	label  physical.Label
	memory []memory // in place of the disks, if Emulate is set
}

// Config changes how a rig opens its pool.
type Config struct {
	Bare       bool                   // without a cache
	CacheSize  int64                  // if not the default
	Background bool                   // with the timer and background work
	Emulate    bool                   // with each class's delays, and no power cuts or faults
	Flash      bool                   // with cached copies, and small writes that land as copies
	Watched    bool                   // with deadlines, so that disks may hang and crawl
	Format     physical.FormatVersion // if not the newest
	Limits     limits.Limits          // if not the usual ones
	Key        *crypt.Key             // if the pool is encrypted: see [NewKey]
}

func layouts() []physical.Layout { return []physical.Layout{extent.Layout{}, log.Layout{}} }

// New creates a pool whose files have a RAID level by default.
func New(t testing.TB, config Config, raid string, specs ...Spec) *Rig {
	t.Helper()
	r := &Rig{T: t, Power: simdev.NewPower(1), Buckets: map[int]*simdev.Bucket{}, Config: config, label: physical.Label{Pool: physical.PoolID(uuid.New()), PoolName: "tank"}}
	if r.Key == nil && r.Format == 0 && os.Getenv("LORIS_TEST_ENCRYPTED") != "" {
		r.Key = NewKey()
	}
	if r.Key != nil {
		r.label.Pool = physical.PoolID(r.Key.Pool())
	}
	level, err := file.ParseRAID(raid)
	r.Must(err)
	var candidates []logical.Candidate
	for _, spec := range specs {
		c, err := r.NewDisk(spec)
		r.Must(err)
		candidates = append(candidates, c)
	}
	r.Pool, err = logical.Create(candidates, level, r.options(false))
	r.Must(err)
	r.Must(r.attach())
	t.Cleanup(r.discard)
	return r
}

// Must ends the test if there is an error.
func (r *Rig) Must(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

// Store returns the top of the stack.
func (r *Rig) Store() file.Stack {
	if r.Bare {
		return r.Pool
	}
	return r.Cache
}

func (r *Rig) options(readOnly bool) logical.Options {
	return logical.Options{ReadOnly: readOnly, Manual: !r.Background, Format: r.Format, Limits: r.Limits, Log: slog.New(slog.NewTextHandler(r.T.Output(), nil))}
}

func (r *Rig) attach() (err error) {
	if r.Flash {
		r.Pool.UseFlash(func(file.ID, int64) bool { return true })
	}
	if !r.Bare {
		r.Cache, err = cache.New(r.Pool, cache.Options{Size: max(r.CacheSize, cacheSize)})
	}
	return err
}

func (r *Rig) device(i int) physical.Device {
	if r.Emulate {
		return device.Emulate(r.memory[i], r.Specs[i].Class)
	}
	if r.Watched {
		return r.Disks[i].OpenWatched()
	}
	return r.Disks[i].Open()
}

// NewDisk formats another disk for the pool.
func (r *Rig) NewDisk(spec Spec) (logical.Candidate, error) {
	i, label := len(r.Disks), r.label
	r.Disks, r.Specs = append(r.Disks, r.Power.Disk(file.BlocksFor(int64(spec.MiB)<<20))), append(r.Specs, spec)
	if r.Emulate {
		r.memory = append(r.memory, newMemory(r.T, spec.MiB<<20))
		r.T.Cleanup(r.Abandon) // before its memory goes
	}
	label.Device, label.Layout = physical.DeviceID(uuid.New()), spec.Layout
	m, err := r.format(i, label)
	if err == nil && r.Key != nil {
		err = m.(physical.Encrypter).Encrypt(r.Key, SlotsOf(r.Key))
	}
	return logical.Candidate{Member: m, Name: Name(i), Class: spec.Class, Speeds: probe.Nominal(spec.Class, spec.Layout)}, err
}

func (r *Rig) format(i int, label physical.Label) (physical.Member, error) {
	if label.Layout != object.Layout {
		return physical.Format(r.device(i), label, layouts())
	}
	r.Buckets[i] = r.Power.Bucket()
	return object.Format(r.Buckets[i].Open(), label, int64(r.Specs[i].MiB)<<20)
}

// Member opens a disk, and unlocks it.
func (r *Rig) Member(i int) (physical.Member, error) {
	m, err := r.LockedMember(i)
	if err == nil && r.Key != nil {
		err = m.(physical.Encrypter).Unlock(r.Key)
	}
	return m, err
}

// LockedMember opens a disk.
func (r *Rig) LockedMember(i int) (physical.Member, error) {
	if bucket := r.Buckets[i]; bucket != nil {
		return object.Open(bucket.Open())
	}
	return physical.Open(r.device(i), layouts())
}

// TryOpen opens the pool with the disks that have a label, but for some.
func (r *Rig) TryOpen(readOnly bool, without ...int) error {
	return r.open(r.options(readOnly), without)
}

// TryRepair is TryOpen with a repair. It returns what that gave up.
func (r *Rig) TryRepair(o logical.RepairOptions, without ...int) (losses []logical.Loss, err error) {
	options := r.options(false)
	o.Report = func(l logical.Loss) { losses = append(losses, l) }
	options.Repair = &o
	err = r.open(options, without)
	return losses, err
}

func (r *Rig) open(options logical.Options, without []int) (err error) {
	var members []physical.Member
	for i := range r.Disks {
		if m, err := r.Member(i); err == nil && !slices.Contains(without, i) {
			members = append(members, m)
		}
	}
	if r.Pool, err = logical.Open(members, options); err != nil {
		return err
	}
	return r.attach()
}

// Open opens the pool for writing, without some disks.
func (r *Rig) Open(without ...int) {
	r.T.Helper()
	r.Must(r.TryOpen(false, without...))
}

func (r *Rig) close() (err error) {
	if r.Pool != nil {
		err = r.Pool.Close()
	}
	if r.Cache != nil {
		err = errors.Join(err, r.Cache.Close())
	}
	r.Pool, r.Cache = nil, nil
	return err
}

// Close closes the pool, if it is open.
func (r *Rig) Close() {
	r.T.Helper()
	r.Must(r.close())
}

// Reopen closes the pool, and opens it without some disks.
func (r *Rig) Reopen(without ...int) {
	r.T.Helper()
	r.Close()
	r.Open(without...)
}

// Abandon cuts the power, lets go of the pool, and brings the power back.
func (r *Rig) Abandon() {
	r.Power.Cut()
	_ = r.close() // it has no power
	r.Power.Restore()
}

// discard frees what the disks hold. A parallel subtest keeps its clean-ups, and so
// its rig, for as long as its parent runs.
func (r *Rig) discard() {
	r.Abandon()
	r.Power, r.Disks, r.Buckets = simdev.NewPower(0), nil, nil // later clean-ups may abandon it again
}

// Clone returns a closed rig with copies of the disks, on a supply of its own.
func (r *Rig) Clone(t testing.TB, seed uint64) *Rig {
	c := &Rig{T: t, Power: simdev.NewPower(seed), Specs: slices.Clone(r.Specs), Config: r.Config, label: r.label}
	for _, d := range r.Disks {
		c.Disks = append(c.Disks, d.Clone(c.Power))
	}
	c.Buckets = map[int]*simdev.Bucket{}
	for i, bucket := range r.Buckets {
		c.Buckets[i] = bucket.Clone(c.Power)
	}
	t.Cleanup(c.discard)
	return c
}

// Problems closes the pool and checks it.
func (r *Rig) Problems() (problems []error) {
	r.T.Helper()
	r.Close()
	r.Must(r.TryOpen(true))
	r.Must(r.Pool.Check(context.Background(), func(problem error) { problems = append(problems, problem) }, nil))
	r.Close()
	return problems
}

// Check closes the pool, and ends the test if it has a problem.
func (r *Rig) Check() {
	r.T.Helper()
	problems := r.Problems()
	r.Must(errors.Join(problems[:min(len(problems), 10)]...))
}

// Writes counts the writes and discards that the disks have taken so far.
func (r *Rig) Writes() (n int) {
	for _, d := range r.Disks {
		n += d.Counts().Writes + d.Counts().Discards
	}
	return n
}
