package state

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/google/uuid"

	"loris/internal/wiring/spec"
	"loris/logical"
	"loris/physical"
)

// The reasons why a pool has no record.
var (
	ErrUnknown = errors.New("is not known")
	ErrDamaged = errors.New("is damaged")
)

// Record is what is remembered of a pool.
type Record struct {
	Name Name
	ID   physical.PoolID
	// Encrypted is never taken back, so no label can make the pool write in the clear.
	Encrypted bool
	// Generation is the newest that was seen on all the metadata devices.
	Generation logical.Generation
	Devices    []Hint
	// Departing are the devices whose removal no command has seen to its end.
	Departing []logical.DeviceName
	// Offline are the devices that a user has taken offline. It is replaced, never changed.
	Offline []uuid.UUID
	Scrub   Scrub
	// Undeleted is what had piled up in buckets when the pool was last closed. It is replaced, never changed.
	Undeleted map[uuid.UUID]Undeleted
}

// Undeleted describes the objects that a bucket has refused to delete.
type Undeleted struct {
	Objects int    `json:"objects"`
	Bytes   int64  `json:"bytes"`
	Cause   string `json:"cause"`
}

// Scrub is what is remembered of the last scrub. It is replaced, never changed.
type Scrub struct {
	Ended   int64   `json:"ended"`            // in Unix seconds; zero if there was none
	Tallies []Tally `json:"errors,omitempty"` // of the devices that have had errors
}

// Tally is a device's count of errors at the end of a scrub.
type Tally struct {
	Device uuid.UUID `json:"id"`
	Errors int64     `json:"count"`
	// Recurring says that it had errors at the scrub before, and has more now.
	Recurring bool `json:"recurring,omitempty"`
}

// Tally returns a device's, which is zero if it had no errors.
func (s Scrub) Tally(id physical.DeviceID) Tally {
	if i := slices.IndexFunc(s.Tallies, func(t Tally) bool { return t.Device == uuid.UUID(id) }); i >= 0 {
		return s.Tallies[i]
	}
	return Tally{}
}

// Hint says where a device was last seen. Only its label says what it is.
type Hint struct {
	ID      physical.DeviceID
	Path    string
	Emulate physical.Class // zero for none
	Access  spec.Access    // to a bucket. Its Timeout is also how long a local device gets to show its label.
}

// HintFor returns the hint of a device that was named, whose ID is not known yet.
func HintFor(d spec.Device) Hint { return Hint{Path: d.Path, Emulate: d.Emulate, Access: d.Access} }

// Hint returns a device's hint, which is zero if there is none.
func (r *Record) Hint(id physical.DeviceID) Hint {
	if i := slices.IndexFunc(r.Devices, func(h Hint) bool { return h.ID == id }); i >= 0 {
		return r.Devices[i]
	}
	return Hint{}
}

// Remember stores a hint, in place of any other for its device.
func (r *Record) Remember(hint Hint) {
	if i := slices.IndexFunc(r.Devices, func(h Hint) bool { return h.ID == hint.ID }); i >= 0 {
		r.Devices[i] = hint
	} else {
		r.Devices = append(r.Devices, hint)
	}
}

// Forget drops a device's hint.
func (r *Record) Forget(id physical.DeviceID) {
	r.Devices = slices.DeleteFunc(r.Devices, func(h Hint) bool { return h.ID == id })
}

// SetOffline says whether a user has taken a device offline.
func (r *Record) SetOffline(id physical.DeviceID, offline bool) {
	var list []uuid.UUID
	for _, other := range r.Offline {
		if other != uuid.UUID(id) {
			list = append(list, other)
		}
	}
	if offline {
		list = append(list, uuid.UUID(id))
	}
	r.Offline = list
}

// Clone returns a copy that shares nothing with r.
func (r Record) Clone() Record {
	r.Devices, r.Departing = slices.Clone(r.Devices), slices.Clone(r.Departing)
	return r
}

type storedRecord struct {
	Name       string                  `json:"name"`
	ID         uuid.UUID               `json:"id"`
	Generation logical.Generation      `json:"generation"`
	Devices    []storedHint            `json:"devices"`
	Departing  []logical.DeviceName    `json:"departing,omitempty"`
	Scrub      Scrub                   `json:"scrub,omitzero"`
	Undeleted  map[uuid.UUID]Undeleted `json:"undeleted,omitempty"`
	Encrypted  bool                    `json:"encrypted,omitempty"`
	Offline    []uuid.UUID             `json:"offline,omitempty"`
}

type storedHint struct {
	ID      uuid.UUID `json:"id"`
	Path    string    `json:"path"`
	Emulate string    `json:"emulate,omitempty"`
	spec.Access
}

func (r Record) encode() ([]byte, error) {
	stored := storedRecord{string(r.Name), uuid.UUID(r.ID), r.Generation, []storedHint{}, r.Departing, r.Scrub, r.Undeleted, r.Encrypted, r.Offline}
	for _, h := range r.Devices {
		hint := storedHint{ID: uuid.UUID(h.ID), Path: h.Path, Access: h.Access}
		if h.Emulate != 0 {
			hint.Emulate = h.Emulate.String()
		}
		stored.Devices = append(stored.Devices, hint)
	}
	data, err := json.MarshalIndent(stored, "", "  ")
	return append(data, '\n'), err
}

func decode(data []byte) (Record, error) {
	var stored storedRecord
	if err := json.Unmarshal(data, &stored); err != nil {
		return Record{}, err
	}
	name, err := ParseName(stored.Name)
	if err != nil {
		return Record{}, err
	}
	if stored.ID == uuid.Nil {
		return Record{}, errors.New("the pool has no ID")
	}
	r := Record{Name: name, ID: physical.PoolID(stored.ID), Encrypted: stored.Encrypted, Generation: stored.Generation}
	r.Departing, r.Offline = append(r.Departing, stored.Departing...), append(r.Offline, stored.Offline...)
	if ended := stored.Scrub.Ended; ended > 0 && ended <= math.MaxUint32 { // it only informs, so nonsense is dropped
		r.Scrub = Scrub{ended, append([]Tally(nil), stored.Scrub.Tallies...)}
	}
	maps.DeleteFunc(stored.Undeleted, func(_ uuid.UUID, u Undeleted) bool { return u.Objects <= 0 || u.Bytes < 0 })
	if len(stored.Undeleted) > 0 {
		r.Undeleted = stored.Undeleted
	}
	models := map[string]physical.Class{"": 0, "ssd": physical.SSD, "hdd": physical.HDD}
	for _, h := range stored.Devices {
		model, known := models[h.Emulate]
		if !known || !filepath.IsAbs(h.Path) && !spec.IsBucket(h.Path) || h.Timeout < 0 {
			return Record{}, fmt.Errorf("the entry for %q is not valid", h.Path)
		}
		r.Remember(Hint{physical.DeviceID(h.ID), h.Path, model, h.Access})
	}
	return r, nil
}

func (f Folder) record() string { return filepath.Join(f.Path, "pool.json") }

// Known reports whether the pool may have a record, be it a damaged one.
func (f Folder) Known() bool {
	_, err := os.Lstat(f.record())
	return !errors.Is(err, fs.ErrNotExist)
}

func (f Folder) unknown() error {
	return fmt.Errorf("pool %s %w in %s: loris list shows those that are, and loris import DEVICE... adds one",
		f.Pool, ErrUnknown, f.Home())
}

// Load reads the pool's record.
func (f Folder) Load() (Record, error) {
	data, err := os.ReadFile(f.record())
	if errors.Is(err, fs.ErrNotExist) {
		return Record{}, f.unknown()
	} else if err != nil {
		return Record{}, unusable(err)
	}
	r, err := decode(data)
	if err == nil && !strings.EqualFold(string(r.Name), string(f.Pool)) {
		err = fmt.Errorf("it describes pool %s", r.Name)
	}
	if err != nil {
		return Record{}, fmt.Errorf("%s %w (%w): the pool does not depend on it, and loris import DEVICE... writes it anew",
			f.record(), ErrDamaged, err)
	}
	return r, nil
}

// Save durably replaces the pool's record.
func (l *Lock) Save(r Record) error {
	data, err := r.encode()
	if err != nil {
		return err
	}
	draft, err := os.OpenFile(l.record()+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = draft.Write(data)
	if err == nil {
		err = draft.Sync()
	}
	err = errors.Join(err, draft.Close())
	if err == nil {
		err = os.Rename(draft.Name(), l.record())
	}
	if err != nil {
		return errors.Join(err, os.Remove(draft.Name()))
	}
	return l.dir.Sync()
}
