package logical

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"

	"loris/file"
	"loris/internal/lib/limits"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/maint"
	"loris/logical/internal/mover"
	"loris/logical/internal/notify"
	"loris/logical/internal/placer"
	"loris/logical/internal/record"
	"loris/logical/internal/settings"
	"loris/logical/internal/snapshot"
	"loris/logical/internal/stripe"
	"loris/logical/internal/txn"
	"loris/physical"
)

// MainVolume is the volume that a new pool has.
const MainVolume file.VolumeID = snapshot.MainVolume

// The reasons why a set of devices cannot be opened as a pool.
var (
	ErrOld   = txn.ErrOld
	ErrSplit = txn.ErrSplit
	ErrTwins = txn.ErrTwins
)

// Generation orders the states of a pool. It rises with users' changes.
type Generation uint64

// Options configure an open pool.
type Options struct {
	// Name, if set, takes the place of the labels' in [Pool.Label] and in messages.
	Name string
	// ReadOnly forbids every write to the devices.
	ReadOnly bool
	// Manual turns off the checkpoint timer and all background work.
	Manual bool
	// Log, if set, is told what happens to devices and files.
	Log *slog.Logger
	// NotBefore refuses devices that hold only an older state, with [ErrOld].
	NotBefore Generation
	// Recorded, if set, is told of each state that has reached all of the
	// metadata devices. It must not call the pool.
	Recorded func(Generation)
	// Visible, if set, says which of the numbers below [file.FirstNumber] are files that
	// users see. Only those can keep a device from being removed by their policy.
	// Otherwise all can.
	Visible func(file.Number) bool
	// Format is the format that [Create] makes. Zero is the newest.
	Format physical.FormatVersion
	// Repair, if set, has [Open] repair the pool before anything else.
	Repair *RepairOptions
	// MetadataCache is the bytes of memory for the index and the modules' own records, such
	// as checksums. Zero is [DefaultMetadataCache].
	MetadataCache int64
	// Limits are for the project's own tests. The zero value gives the usual ones.
	Limits limits.Limits
}

// Pool is an open pool. It is safe for concurrent use.
type Pool struct {
	txn       *txn.Manager
	files     *filedata.Store
	mover     *mover.Mover
	volumes   *snapshot.Volumes
	scheduler *maint.Scheduler
	visible   func(file.Number) bool
}

func (o Options) config(label physical.Label) txn.Config {
	label.PoolName = cmp.Or(o.Name, label.PoolName)
	config := txn.Config{Config: devset.Config{
		Pool: label, ReadOnly: o.ReadOnly, Limits: cmp.Or(o.Limits, limits.Default()),
		Log: cmp.Or(o.Log, slog.New(slog.DiscardHandler)), Notifier: notify.New(), Codec: new(stripe.Codec),
		Settings: new(settings.Current),
	}}
	o.divideMemory(&config.Config)
	if o.Recorded != nil {
		config.Recorded = func(changed record.Sequence) { o.Recorded(Generation(changed)) }
	}
	return config
}

// assemble builds the other parts on a new manager, and returns the one that applies
// operations for it.
func (p *Pool) assemble(m *txn.Manager) txn.Applier {
	p.txn, p.files, p.volumes = m, filedata.New(m), snapshot.New(m)
	p.mover = mover.New(m, p.files)
	p.scheduler = maint.New(m, p.files, p.mover)
	return p.files
}

// Create makes a pool of newly formatted members, with one volume whose files
// have the given RAID level by default. If that is zero, they are mirrored where
// there are devices enough. The pool owns the members once Create has succeeded.
func Create(candidates []Candidate, raid file.RAID, o Options) (*Pool, error) {
	if len(candidates) == 0 {
		return nil, fmt.Errorf("%w: a pool needs a device", file.ErrInvalid)
	}
	if len(candidates) == 1 {
		raid = cmp.Or(raid, file.RAID{Level: file.None, Data: 1})
	}
	raid = cmp.Or(raid, file.RAID{Level: file.Mirror, Data: 1, Spare: 1})
	if err := placer.Meets(raid, len(candidates)); err != nil {
		return nil, err
	}
	named, err := checkNames(candidates)
	if err != nil {
		return nil, err
	}
	p := &Pool{visible: o.Visible}
	blueprint := txn.Blueprint{Candidates: named, RAID: raid, Format: o.Format, Populate: func(tx *txn.Tx) error { return snapshot.CreateMain(tx, raid) }}
	if err := txn.Create(o.config(candidates[0].Member.Label()), blueprint, p.assemble); err != nil {
		return nil, err
	}
	if !o.Manual {
		p.scheduler.Start()
	}
	return p, nil
}

// Open opens the pool that members belong to, with those that are present. It
// owns the members once it has succeeded, and closes any that have left the pool.
func Open(members []physical.Member, o Options) (*Pool, error) {
	if len(members) == 0 {
		return nil, fmt.Errorf("no device holds a checkpoint: %w", file.ErrCorrupt)
	}
	p := &Pool{visible: o.Visible}
	config, opening := o.config(members[0].Label()), txn.Opening{NotBefore: record.Sequence(o.NotBefore)}
	var err error
	if o.Repair == nil {
		err = txn.Open(config, members, opening, p.assemble)
	} else {
		err = p.openRepaired(config, members, opening, *o.Repair)
	}
	if err != nil {
		return nil, err
	}
	p.loadTunables()
	p.scheduler.Load()
	if p.txn.ReadOnly {
		return p, nil
	}
	// A volume that is left half rolled back takes no changes; the others do.
	if err := p.volumes.FinishRollbacks(); err != nil {
		p.txn.Log.Error("a rollback could not be finished", "cause", err)
	}
	if !o.Manual {
		p.scheduler.Start()
	}
	return p, nil
}

// Close finishes the waiting repairs, makes everything durable, and releases
// the devices. It waits for no device beyond the timeout.
func (p *Pool) Close() (err error) {
	p.StopWaiting()
	p.scheduler.Stop()
	if !p.txn.ReadOnly {
		repairErr := p.scheduler.Repair()
		err = cmp.Or(p.txn.Quiesce(), repairErr)
	}
	err = errors.Join(err, p.txn.LeaveBehind())
	return errors.Join(err, p.txn.Close())
}

// Format returns the pool's on-disk format.
func (p *Pool) Format() physical.FormatVersion { return p.txn.Format() }

// Upgrade gives the pool the newest format, which older releases refuse. It refuses
// with [file.ErrInvalid] unless every device is online. If it is interrupted, the pool
// finishes it when it is next opened with all its devices.
func (p *Pool) Upgrade() error { return p.txn.Upgrade() }
