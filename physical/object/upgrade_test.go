package object_test

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/lib/feature"
	"loris/physical"
	"loris/physical/object"
	"loris/physical/object/internal/format"
)

func (r *rig) upgrade() error { return r.member.(physical.Upgrader).Upgrade(physical.Format2) }

// lastHeads returns the newest two heads, the older first.
func (r *rig) lastHeads() (heads []format.Head, ids []format.HeadID) {
	r.t.Helper()
	objects := r.bucket.Objects()
	for _, name := range slices.Sorted(maps.Keys(objects)) {
		if id, ok := format.ParseHead(name); ok {
			head, _, err := format.DecodeHead(objects[name], id)
			r.must(err)
			heads, ids = append(heads, head), append(ids, id)
		}
	}
	return heads[len(heads)-2:], ids[len(ids)-2:]
}

func TestPowerCutDuringUpgrade(t *testing.T) {
	for step, done := 1, false; !done; step++ {
		for seed := range uint64(20) {
			r := simulated(t, 64<<20, seed)
			r.put(0, 2)
			r.must(r.checkpoint(7))
			r.restart()
			r.power.CutAfter(step)
			done = r.upgrade() == nil
			r.power.Restore()
			if got := r.restart(); got != 7 {
				t.Fatalf("step %d, seed %d: record %d is the newest", step, seed, got)
			}
			r.must(r.get(0, 2))
			if !done {
				r.must(r.upgrade())
			}
			if heads, _ := r.lastHeads(); heads[0].Version != physical.Format2 || heads[1].Version != physical.Format2 {
				t.Fatalf("step %d, seed %d: the heads have the formats %d and %d", step, seed, heads[0].Version, heads[1].Version)
			}
		}
	}
}

func TestUpgradedBucketTakesLongRecords(t *testing.T) {
	r := simulated(t, 64<<20, 1)
	long := physical.Record{Sequence: 1, Body: content(1, 40)[:physical.Format2.MaxRecordLen()]}
	if err := r.member.WriteRecord(long); !errors.Is(err, file.ErrTooLarge) {
		t.Errorf("format 1 answered a long record with %v", err)
	}
	r.must(r.upgrade())
	r.must(r.member.WriteRecord(long))
	r.must(r.member.Close())
	var err error
	r.member, err = object.Open(r.connect())
	r.must(err)
	before := r.power.Steps()
	r.must(r.upgrade())
	records, err := r.member.Records()
	if err != nil || !bytes.Equal(records[0].Body, long.Body) || r.member.(physical.Upgrader).FormatVersion() != physical.Format2 {
		t.Errorf("the record or the format is lost: %v", err)
	}
	if r.power.Steps() != before {
		t.Error("a second upgrade wrote")
	}
}

func TestUnknownFeatures(t *testing.T) {
	withFeature := func(kind feature.Kind) *rig {
		r := simulated(t, 64<<20, 1)
		r.must(r.upgrade())
		r.put(0, 2)
		r.reopen()
		heads, ids := r.lastHeads()
		heads[1].Features = heads[1].Features.With("future", kind, []byte("value"))
		r.bucket.Replace(ids[1].Name(), heads[1].Encode(ids[1]))
		return r
	}
	r := withFeature(feature.Incompatible)
	if _, err := object.Open(r.connect()); !errors.Is(err, physical.ErrNewer) || !strings.Contains(err.Error(), "future") {
		t.Errorf("an incompatible feature gave %v", err)
	}

	r = withFeature(feature.Compatible)
	r.restart()
	r.must(r.checkpoint(2))
	if heads, _ := r.lastHeads(); heads[1].Record.Sequence != 2 || string(heads[1].Features.Values["future"]) != "value" {
		t.Errorf("a compatible feature became %+v", heads[1].Features)
	}

	r = withFeature(feature.ReadOnly)
	before := r.power.Steps()
	m, err := object.Open(r.connect())
	r.must(err)
	records, err := m.Records()
	r.must(err)
	r.Module, err = m.Module(records[0].Body, physical.Options{ReadOnly: true})
	r.must(err)
	r.must(r.get(0, 2))
	_, moduleErr := m.Module(records[0].Body, physical.Options{})
	_, mendErr := m.Mend(true)
	for i, err := range []error{moduleErr, mendErr, m.WriteRecord(physical.Record{}), m.Erase()} {
		if !errors.Is(err, file.ErrReadOnly) || !errors.Is(err, physical.ErrNewer) || r.power.Steps() != before {
			t.Errorf("write %d gave %v", i, err)
		}
	}
}
