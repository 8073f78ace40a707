package record

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"loris/file"
	"loris/internal/lib/feature"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/intent"
	"loris/physical"
)

// made returns a record of as many devices as there are values for Left.
func made(sequence, changed Sequence, left ...Sequence) *Record {
	r := &Record{
		ID: ID(sequence*100 + left[0]), Sequence: sequence, Changed: changed, Holders: 1, Format: physical.Format1, Metadata: Metadata{Copies: 2}, NextNumber: 99, Log: intent.Logs{Next: 1},
		Totals: index.Totals{Preallocated: map[file.RAID]file.Block{{Level: file.None, Data: 1}: 7}},
	}
	for i, l := range left {
		r.Devices = append(r.Devices, Device{
			Number: chunk.Device(i), ID: physical.DeviceID{byte(i)}, Name: "disk", Class: physical.HDD, Root: physical.Root("root"), Left: l,
			Speeds: physical.Speeds{SequentialRead: 1, SequentialWrite: 2, RandomRead: 3, RandomWrite: 4},
		})
	}
	return r
}

func TestChoose(t *testing.T) {
	const split = -1
	for name, c := range map[string]struct {
		on   []*Record
		want int
	}{
		"a record that reached one device":       {[]*Record{made(10, 10, 0, 0), made(11, 11, 0, 0)}, 1},
		"a device returns":                       {[]*Record{made(10, 10, 0, 0), made(20, 20, 10, 0)}, 1},
		"an unfinished record, then its absence": {[]*Record{made(13, 13, 0, 0), made(11, 10, 10, 0)}, 1},
		"a half that was only mounted":           {[]*Record{made(30, 10, 0, 10), made(12, 12, 10, 0)}, 1},
		"both halves changed":                    {[]*Record{made(12, 12, 0, 10), made(12, 12, 10, 0)}, split},
		"an unfinished record on a mounted half": {[]*Record{made(12, 11, 0, 11), made(12, 12, 10, 0)}, 1},
		"a replay over an unfinished record":     {[]*Record{made(14, 11, 0, 11), made(12, 10, 10, 0)}, 1},
		"a hand-over that was cut short":         {[]*Record{made(20, 20, 0, 10), made(25, 25, 21, 0)}, 1},
		"one device after another leaves":        {[]*Record{made(10, 10, 0, 0, 0), made(15, 15, 10, 0, 0), made(20, 20, 10, 15, 0)}, 2},
	} {
		var found []Found
		for i, r := range c.on {
			found = append(found, Found{physical.DeviceID{byte(i)}, r})
		}
		if got, err := Choose(found); (err != nil) != (c.want == split) || err == nil && got != c.on[c.want] {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestTheLargestRecordFits(t *testing.T) {
	r := made(5, 5, make([]Sequence, chunk.MaxDevices)...)
	for i := range r.Devices {
		d := &r.Devices[i]
		d.Name, d.Layout, d.Root = string(make([]byte, 140)), string(make([]byte, 32)), make([]byte, physical.MaxRootLen)
		d.Size, d.Doubt, d.ReadErrors, d.WriteErrors, d.ChecksumErrors = file.MaxBlock, file.Whole(), maxCount, maxCount, maxCount
	}
	if got, err := Decode(r.Encode()); err != nil || !reflect.DeepEqual(got, r) || len(r.Encode().Body) > physical.MaxRecordLen {
		t.Errorf("%d bytes: %v", len(r.Encode().Body), err)
	}
}

func format2() *Record {
	r := made(9, 8, 0, 3)
	r.Format, r.Features = physical.Format2, feature.Set{"later": feature.Compatible}
	r.Sections, r.Devices[1].Sections = Sections{"later": []byte("pool")}, Sections{"later": []byte("device")}
	return r
}

func TestAnUnknownCompatibleFeatureKeepsItsSections(t *testing.T) {
	r := format2()
	if got, err := Decode(r.Encode()); err != nil || !reflect.DeepEqual(got, r) || got.Writable() != nil {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestWhatIsNewerIsRefused(t *testing.T) {
	r := format2()
	r.Features["later"] = feature.ReadOnly
	if got, err := Decode(r.Encode()); err != nil || !errors.Is(got.Writable(), physical.ErrNewer) {
		t.Errorf("a read-only feature: %v", err)
	}
	r.Features["later"] = feature.Incompatible
	if _, err := Decode(r.Encode()); !errors.Is(err, physical.ErrNewer) || !strings.Contains(err.Error(), "later") {
		t.Errorf("an incompatible feature: %v", err)
	}
	r.Features, r.Format = nil, physical.NewestFormat+1
	if _, err := Decode(r.Encode()); !errors.Is(err, physical.ErrNewer) {
		t.Errorf("a later format: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(format2().Encode().Body)
	f.Add(made(9, 8, 0, 3).Encode().Body)
	f.Fuzz(func(t *testing.T, body []byte) {
		r, err := Decode(physical.Record{Sequence: 9, Body: body})
		if err != nil {
			return
		}
		if _, err := Decode(r.Encode()); err != nil {
			t.Error(err)
		}
	})
}
