package plan

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"loris/file"
	"loris/logical"
	"loris/plugins/assign"
	"loris/plugins/classify"
	"loris/plugins/internal/history"
	"loris/plugins/internal/settings"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
	"loris/plugins/mapping"
	"loris/plugins/typing"
)

const (
	// chunk is the least of a file that moves.
	chunk       = 1 << 20
	chunkBlocks = file.UseBlocks
	// floorShare is the part of a device that new data leaves free, for the index.
	floorShare = 32
	// overheadShare is about what a device spends on keeping track of data.
	overheadShare = 64
)

// Pool is what planning needs of a [logical.Pool].
type Pool interface {
	Devices() []logical.Device
	// Volumes are those that can be written to, in order.
	Volumes() []file.VolumeID
	List(from file.ID, limit int) ([]file.ID, error)
	Describe(id file.ID) (logical.File, error)
	Ranges(id file.ID, span file.Span, visit func(logical.Range) bool) error
	Shares(id file.ID, span file.Span, visit func(file.Span, logical.Share)) error
	NextData(id file.ID, within file.Span) (file.Span, error)
}

// History is what planning needs of a [history.Store].
type History interface {
	Get(ids ...file.ID) []history.Record
	Page(from file.ID, limit int) []history.Entry
}

// Roles are the plugins that have a say in a plan.
type Roles struct {
	Classifier classify.Classifier
	Typer      typing.Typer
	Mapper     mapping.Mapper
	Assigner   assign.Assigner
}

// Input is all that a plan is made from.
type Input struct {
	Pool     Pool
	History  History
	Model    *value.Model
	Spec     value.Spec
	Roles    Roles
	Settings settings.Settings
	Now      time.Time
	// Eager says that a user has asked for the plan: it has no waiting times.
	Eager bool
	// Caching says that the pool makes cached copies, and Clearing that cold data is to
	// leave its SSDs, as [NeedsClearing] has found.
	Caching, Clearing bool
	// Bytes is how much may move, and Writes how much of it to the fastest tier.
	Bytes, Writes int64
	// Skip holds files to pass over, even if the plan is eager.
	Skip map[file.ID]bool
	// IsNew, if set, reports whether a file was made so recently that its first session
	// may still be open. Such a file has no history yet, but it is not cold.
	IsNew func(file.ID) bool
}

// device is one that can take data, with its space as planned so far.
type device struct {
	logical.Device
	fast    bool  // the pool has a slower tier
	top     bool  // and no faster one
	floor   int64 // what nothing may take
	reserve int64 // what only pinned files may take, the floor included
}

// room is what may be moved in. It is negative if the device lacks headroom.
func (d *device) room() int64 { return d.Free - d.reserve }

// leastShare is the least room for which a promotion splits a file. It is more than
// evictions overshoot by, or what they moved down would come back.
func (d *device) leastShare() int64 { return 2*leastPart + d.Size/overheadShare }

// lacks reports whether more than a share of a fast device's headroom is gone.
func (d *device) lacks(share float64) bool {
	return d.fast && float64(-d.room()) > share*float64(d.reserve)
}

// slowerInAll reports whether a device is of a slower tier than another, and beats it in nothing.
func (d *device) slowerInAll(other *device) bool {
	a, b := d.Speeds, other.Speeds
	return d.Tier > other.Tier && a.SequentialRead <= b.SequentialRead && a.SequentialWrite <= b.SequentialWrite &&
		a.RandomRead <= b.RandomRead && a.RandomWrite <= b.RandomWrite
}

// The shares of its headroom that a device loses before data is moved down. They
// let evictions come in batches, and keep the index's growth from causing any.
const eagerSlack, patientSlack = 1.0 / 16, 1.0 / 4

func devicesOf(all []logical.Device, headroom float64) (devices []*device) {
	var tiers []int
	for _, d := range all {
		if d.State == logical.Online && !d.Leaving {
			devices, tiers = append(devices, &device{Device: d}), append(tiers, d.Tier)
		}
	}
	for _, d := range devices {
		d.floor = d.Size/floorShare + chunk
		d.reserve, d.fast = d.floor, d.Tier != slices.Max(tiers)
		d.top = d.fast && d.Tier == slices.Min(tiers)
		if d.fast {
			d.reserve = max(d.floor, int64(float64(d.Size)*headroom/100))
		}
	}
	return devices
}

// Pressure says whether a fast device is short of headroom, and if so, whether
// the slow ones are too full to help. It costs no I/O.
func Pressure(all []logical.Device, headroom float64) (short bool, paused string) {
	devices := devicesOf(all, headroom)
	for _, d := range devices {
		if !d.lacks(patientSlack) {
			continue
		}
		short = true
		if slices.ContainsFunc(devices, d.canDemoteTo) {
			return true, ""
		}
		paused = slowTierFull(d, devices)
	}
	return short, paused
}

// demotesTo reports whether what is evicted from d may go to another device: one of
// a slower tier, if there is one.
func (d *device) demotesTo(other *device) bool {
	return other.Tier > d.Tier || !d.fast && other != d && other.Tier == d.Tier
}

// canDemoteTo reports whether d may evict to another device, and that device has room.
func (d *device) canDemoteTo(other *device) bool {
	return d.demotesTo(other) && other.room() >= leastPart
}

func slowTierFull(short *device, devices []*device) string {
	slow := slices.DeleteFunc(slices.Clone(devices), func(d *device) bool { return !short.demotesTo(d) })
	return string(short.Name) + " is short of headroom, but the slow tier (" + listOf(slow) +
		") is full; delete files or add a device, and moves will resume"
}

// ranking is the planner's input, with the devices ranked for each type of file.
type ranking struct {
	Input
	policy  value.Policy
	unit    file.Block
	devices []*device
	named   map[logical.DeviceName]*device
	places  [file.LargeReadWriteRandom + 1]map[*device]int // in each type's ranking; equals share one
}

func (in Input) ranking() *ranking {
	r := &ranking{Input: in, devices: devicesOf(in.Pool.Devices(), in.Settings.Headroom), named: map[logical.DeviceName]*device{}}
	r.Caching = r.Caching && cachesFor(r.devices)
	var usable []logical.Device
	for _, d := range r.devices {
		r.named[d.Name], usable = d, append(usable, d.Device)
	}
	r.unit, r.policy = file.BlocksFor(in.Model.Config().Unit), r.newPolicy()
	lists := in.Roles.Classifier.Classify(usable)
	for kind := range r.places {
		r.places[kind] = map[*device]int{}
		for place, group := range in.Roles.Assigner.Rank(in.Roles.Mapper.Map(file.Type(kind)), lists) {
			for _, name := range group {
				r.places[kind][r.named[name]] = place
			}
		}
	}
	return r
}

func (r *ranking) newPolicy() value.Policy {
	o := value.Pass{Eager: r.Eager}
	for _, d := range r.devices {
		if cost := usage.WriteCost(d.Speeds); d.top {
			o.FastWrite = max(o.FastWrite, cost)
		} else {
			o.SlowWrite = max(o.SlowWrite, cost)
		}
	}
	o.FastWrite = cmp.Or(o.FastWrite, o.SlowWrite)
	if r.Spec.New == nil {
		return value.ByGain(r.Model, o) // tiering is off, but Explain still shows values
	}
	return r.Spec.New(r.Model, o)
}

func namesOf(devices []*device) (names []logical.DeviceName) {
	for _, d := range devices {
		names = append(names, d.Name)
	}
	return names
}

// listOf names devices as a sentence would: "a, b and c".
func listOf(devices []*device) string {
	names := make([]string, len(devices))
	for i, d := range devices {
		names[i] = string(d.Name)
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return cmp.Or(strings.Join(names, ""), "no device")
}
