package api

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"loris/internal/lib/printable"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
)

// GetStatus describes a pool.
type GetStatus struct{}

// Needs implements [Command].
func (GetStatus) Needs() Needs { return Needs{} }

func (GetStatus) answeredBy(Status) {}

// PoolState says whether all of a pool is there.
type PoolState string

// The states of a pool.
const (
	Online   PoolState = "online"
	Degraded PoolState = "degraded"
)

// Status describes a pool. Sizes are bytes.
type Status struct {
	Name      state.Name             `json:"name"`
	ID        string                 `json:"id"`
	State     PoolState              `json:"state"`
	Format    physical.FormatVersion `json:"format"`
	Encrypted bool                   `json:"encrypted"`
	Mounts    List[string]           `json:"mounts"`
	Metrics   List[string]           `json:"metrics"`   // their URLs
	ReadOnly  bool                   `json:"read_only"` // it is mounted so
	RAID      string                 `json:"raid"`      // for files whose policy states none
	Size      int64                  `json:"size"`      // as df shows it
	Free      int64                  `json:"free"`
	Devices   List[DeviceStatus]     `json:"devices"`
	Jobs      List[Job]              `json:"jobs"`
	// Weak is the degraded data, which waits for a rebuild. It counts whole mebibytes.
	Weak    int64  `json:"weak"`
	Pending int    `json:"pending_files"` // whose data has yet to follow their policy
	Exposed bool   `json:"exposed"`       // one of them has less redundancy than its policy
	Stalled string `json:"stalled"`       // why background work is left undone
	Stopped string `json:"stopped"`       // why the pool no longer writes
	Resting string `json:"resting"`       // why tiering is paused
	// MetadataShort says that some metadata has fewer copies than the safest policy needs,
	// and MetadataLost that some has none that can be read.
	MetadataShort bool `json:"metadata_short"`
	MetadataLost  bool `json:"metadata_lost"`
	// LogLost says that changes from just before a crash could not be replayed.
	LogLost bool `json:"log_lost"`
	// Older says that the devices hold an older state than was last seen.
	Older bool `json:"older"`
	// LocalLog says that a remote device has the checkpoints, but not the intent log:
	// losing all local devices would return the pool to its last checkpoint.
	LocalLog bool `json:"local_log"`
	// Scrubbed is when the last scrub ended, if the state folder knows of one.
	Scrubbed time.Time `json:"last_scrub,omitzero"`
	// Crowded are the volumes that have nearly reached their quotas.
	Crowded List[string] `json:"volumes_near_quota"`
	// SharedDisks each hold several devices, so they may hold several copies of a file.
	SharedDisks List[SharedDisk] `json:"shared_disks"`
	// Incomplete says that a device holds up the metadata, so that the space, the pending files
	// and the lost files are left out.
	Incomplete bool `json:"incomplete,omitempty"`
	Losses
	Next string `json:"next_step"`
}

// DeviceStatus describes a device of a pool.
type DeviceStatus struct {
	Name           logical.DeviceName `json:"name"`
	ID             string             `json:"id"`
	Path           string             `json:"path"` // where it was last seen
	State          logical.State      `json:"state"`
	Detail         string             `json:"detail"` // why it is away
	Class          string             `json:"class"`
	Layout         string             `json:"layout"`
	Speeds         Speeds             `json:"speeds"`
	Size           int64              `json:"size"`
	Used           int64              `json:"used"`
	Free           int64              `json:"free"`
	Cached         int64              `json:"cached"` // in cached copies, which count as free
	Metadata       bool               `json:"metadata"`
	Leaving        bool               `json:"leaving"` // it is being evacuated
	ReadErrors     int64              `json:"read_errors"`
	WriteErrors    int64              `json:"write_errors"`
	ChecksumErrors int64              `json:"checksum_errors"`
	// Tier is its place by speed; the fastest devices have 1. Probed says that its Speeds follow what
	// it shows, and were not stated. Shown are those of its last test, if they were far from those it was given,
	// and Quicker says on which side.
	Tier    int    `json:"tier"`
	Probed  bool   `json:"probed"`
	Shown   Speeds `json:"shown_speeds,omitzero"`
	Quicker bool   `json:"shown_quicker,omitempty"`
	// NewErrors have come since the last scrub. Recurring says that errors had come both
	// before the scrub before it, and after.
	NewErrors int64 `json:"new_errors"`
	Recurring bool  `json:"recurring_errors"`
	// Latency is the seconds that a small read has taken lately. Slow says that the device is far
	// slower than its Speeds, so that reads avoid it.
	Latency float64 `json:"latency_seconds"`
	Slow    bool    `json:"slow"`
	// Waiting is the seconds for which a late request has gone unanswered. Needed says that this
	// is past the timeout, but the pool cannot do without the device.
	Waiting float64 `json:"waiting_seconds"`
	Needed  bool    `json:"waited_for"`
	// Stuck says that a device that is away has yet to answer its last requests, and Flapping that
	// it has dropped out too often to rejoin by itself.
	Stuck    bool `json:"stuck"`
	Flapping bool `json:"flapping"`
	// Undeleted is what piles up in a bucket that refuses deletes.
	Undeleted Undeleted `json:"undeleted,omitzero"`
	// Versioned says that a bucket keeps old versions, so that deleting may free nothing.
	Versioned bool `json:"versioned,omitempty"`
}

// Late reports whether a request has gone unanswered for longer than a busy disk takes.
func (d DeviceStatus) Late() bool { return d.Waiting >= 1 }

func (d DeviceStatus) changeOfSpeed(pool state.Name) string {
	found := fmt.Sprintf("%.0f small reads or %s a second", d.Shown.RandomRead, printable.Size(int64(d.Shown.SequentialRead)))
	change := "has become slower"
	if d.Quicker {
		change = "has become quicker"
	}
	if !d.Probed {
		return fmt.Sprintf("Device %s is far slower than was stated, at %s. Its tier stays; loris device set %s %[1]s speeds=probe would let it follow", d.Name, found, pool)
	}
	return fmt.Sprintf("Device %s %s, at %s, and data is placed by that", d.Name, change, found)
}

func seconds(s float64, unit time.Duration) string {
	return time.Duration(s * float64(time.Second)).Round(unit).String()
}

// Undeleted describes the objects that a pool no longer needs, but has failed to delete.
// The figures are lower bounds.
type Undeleted struct {
	Objects int    `json:"objects"`
	Bytes   int64  `json:"bytes"`
	Cause   string `json:"cause"`
}

// String returns a phrase such as "at least 12 unused objects (80 MiB or more)".
func (u Undeleted) String() string {
	text := "at least " + english.Plural(u.Objects, "unused object", "")
	if u.Bytes > 0 {
		text += " (" + printable.Size(u.Bytes) + " or more)"
	}
	return text
}

// SharedDisk is a disk, or an image, that several devices of a pool are parts of.
type SharedDisk struct {
	Disk    string                   `json:"disk"` // its path
	Devices List[logical.DeviceName] `json:"devices"`
}

func (s SharedDisk) warning() string {
	var names []string
	for _, name := range s.Devices {
		names = append(names, string(name))
	}
	return "Devices " + english.WordSeries(names, "and") + " lie on the same disk, " + s.Disk +
		", so its failure can take several copies of a file at once: keep one of them, and move the rest to other disks with loris device replace"
}

// Speeds are a device's, in bytes and in requests a second.
type Speeds struct {
	SequentialRead  float64 `json:"sequential_read"`
	SequentialWrite float64 `json:"sequential_write"`
	RandomRead      float64 `json:"random_read"`
	RandomWrite     float64 `json:"random_write"`
}

// Losses lists the files that have data which cannot be read.
type Losses struct {
	LostFiles List[string] `json:"lost_files"` // paths from the volume's root
	MoreLost  bool         `json:"more_lost_files"`
}

// CachedCopies returns a sentence, without its stop, on the pool's cached copies, or "" if it has none.
func (st Status) CachedCopies() string {
	var bytes int64
	var names []string
	for _, d := range st.Devices {
		if d.Cached > 0 {
			bytes, names = bytes+d.Cached, append(names, string(d.Name))
		}
	}
	if bytes == 0 {
		return ""
	}
	return printable.Size(bytes) + " of hot data is read from cached copies on " + english.WordSeries(names, "and") + ". They count as free space, and losing them loses nothing"
}

// Remarks describes what is amiss or under way, in sentences without their stops.
func (st Status) Remarks() (remarks []string) {
	add := func(applies bool, remark string) {
		if applies {
			remarks = append(remarks, remark)
		}
	}
	for _, d := range st.Devices {
		add(d.Detail != "", "Device "+string(d.Name)+" is "+string(d.State)+": "+d.Detail)
		silent := "Device " + string(d.Name) + " has not answered for " + seconds(d.Waiting, time.Second)
		add(d.Late() && !d.Needed, silent)
		add(d.Needed, silent+", and is waited for, because some data or metadata can be read from no other device")
		add(d.Slow, "Device "+string(d.Name)+" is slow, so reads avoid it: a small one takes "+seconds(d.Latency, time.Millisecond))
		add(d.Shown != Speeds{} && !d.Slow && d.State == logical.Online, d.changeOfSpeed(st.Name))
		add(d.Flapping, "Device "+string(d.Name)+" keeps dropping out, so it no longer rejoins by itself")
		add(d.Undeleted.Objects > 0, "Deletes are piling up in bucket "+string(d.Name)+", which holds "+d.Undeleted.String()+": "+d.Undeleted.Cause)
		add(d.Versioned, "Bucket "+string(d.Name)+" has versioning on: what the pool deletes is billed until a lifecycle rule expires old versions")
	}
	for _, shared := range st.SharedDisks {
		remarks = append(remarks, shared.warning())
	}
	add(st.Incomplete, "The metadata cannot be read for now, so free space and lost files are not shown")
	add(st.Stopped != "", "The pool has stopped writing: "+st.Stopped)
	add(st.MetadataLost, "Part of the metadata cannot be read, so the files in it can be neither read nor changed")
	add(st.MetadataShort, "Some metadata has fewer copies than the safest policy needs")
	add(st.LogLost, "Part of the intent log could not be replayed, so changes from just before the last crash may be lost")
	add(st.Older, "The devices hold an older state of the pool than was last seen")
	add(st.Format < physical.NewestFormat, "The pool has an older format, which lacks some safeguards; loris upgrade gives it the newest")
	add(st.LocalLog, "The intent log is local: losing all local devices would return the pool to its last checkpoint")
	add(st.Weak > 0, "About "+printable.Size(st.Weak)+" of data waits to be rebuilt")
	add(st.Pending > 0, "A new policy has yet to be applied to at least "+english.Plural(st.Pending, "file", ""))
	add(st.Stalled != "", "Background work has stalled: "+st.Stalled)
	add(st.Resting != "", "Tiering is paused: "+strings.TrimSuffix(st.Resting, "."))
	return remarks
}
