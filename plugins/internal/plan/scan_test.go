package plan

import (
	"math"
	"testing"
	"time"

	"loris/file"
	"loris/internal/lib/probe"
	"loris/logical"
	"loris/physical"
	"loris/plugins/assign"
	"loris/plugins/classify"
	"loris/plugins/internal/history"
	"loris/plugins/internal/settings"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
	"loris/plugins/mapping"
	"loris/plugins/typing"
)

// crowd is a pool, and its history, with more files than a test could write. Each
// has one chunk, and the SSD is 3 MiB short of its headroom.
type crowd struct {
	files        file.Number
	onSSD, inUse func(file.Number) bool
	listed, read int
}

func (*crowd) Devices() (devices []logical.Device) {
	for class, free := range map[physical.Class]int64{physical.SSD: 7 * chunk, physical.HDD: 100 * chunk} {
		devices = append(devices, logical.Device{
			Name: logical.DeviceName(class.String()), State: logical.Online, Class: class, Tier: int(class - physical.SSD),
			Speeds: probe.Nominal(class, "extent"), Size: 100 * chunk, Free: free,
		})
	}
	return devices
}

func (c *crowd) List(from file.ID, limit int) (ids []file.ID, err error) {
	for ; from.Number < c.files && len(ids) < limit; from = from.Next() {
		ids = append(ids, from)
	}
	c.listed += len(ids)
	return ids, nil
}

func (*crowd) Describe(file.ID) (logical.File, error) {
	policy := file.Policy{RAID: file.RAID{Level: file.None, Data: 1}, Tier: file.TierAuto, Importance: file.Normal}
	return logical.File{Info: file.Info{Size: chunk, Blocks: chunkBlocks}, Policy: policy}, nil
}

func (c *crowd) Ranges(id file.ID, _ file.Span, visit func(logical.Range) bool) error {
	c.read++
	on := logical.DeviceName("hdd")
	if c.onSSD(id.Number) {
		on = "ssd"
	}
	visit(logical.Range{Span: file.Span{End: chunkBlocks}, Held: map[logical.DeviceName]file.Block{on: chunkBlocks}, Whole: true})
	return nil
}

func (*crowd) Shares(file.ID, file.Span, func(file.Span, logical.Share)) error { return nil }

func (*crowd) Volumes() []file.VolumeID { return []file.VolumeID{0} }

func (*crowd) NextData(_ file.ID, within file.Span) (file.Span, error) { return within, nil }

func (*crowd) Page(file.ID, int) []history.Entry { return nil }

func (c *crowd) Get(ids ...file.ID) []history.Record {
	records := make([]history.Record, len(ids))
	for i, id := range ids {
		if c.inUse(id.Number) {
			records[i] = history.Record{Seen: time.Unix(1e9, 0), Use: usage.Traffic{Read: usage.Flow{Seeks: float64(1 + id.Number)}}}
		}
	}
	return records
}

func (c *crowd) plan(t *testing.T, scan *Scan) Plan {
	input := inputOf(c, c, "rank")
	c.listed = 0
	p, err := input.Round(t.Context(), scan, nil).Plan()
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func inputOf(pool Pool, h History, policy string) Input {
	s := settings.Defaults()
	return Input{
		Pool: pool, History: h, Spec: value.Policies()[policy], Settings: s, Now: time.Unix(1e9, 0), Bytes: math.MaxInt64, Writes: math.MaxInt64,
		Roles: Roles{classify.BySpeed(), typing.ByMajority(), mapping.ByAccess(), assign.ByPosition()},
		Model: value.NewModel(value.Config{Unit: chunk, Fast: 100 * chunk, Limit: value.MaxUnits, HalfLife: s.HalfLife, Period: s.Period}),
	}
}

func all(file.Number) bool { return true }

func TestAScanStopsAtStaleFiles(t *testing.T) {
	c := &crowd{files: 10_000_000, onSSD: all, inUse: func(n file.Number) bool { return n%2 == 0 }}
	p := c.plan(t, NewScan(file.ID{Number: 5000}))
	if len(p.Down) != 3 || p.Down[0].File.Number != 5001 || c.listed != sliceLen || p.More {
		t.Errorf("after %d files, the plan is %+v", c.listed, p)
	}
}

func TestFilesInUseGoOnlyAfterAWholeLap(t *testing.T) {
	c := &crowd{files: scanBudget + 30000, onSSD: func(n file.Number) bool { return n%4 == 0 }, inUse: all}
	scan := NewScan(file.ID{Number: 10000})
	if p := c.plan(t, scan); len(p.Down) != 0 || !p.More || c.listed > scanBudget+sliceLen || len(scan.queues["ssd"].Residents) > maxQueue {
		t.Fatalf("after %d files, the plan is %+v", c.listed, p)
	}
	if p := c.plan(t, scan); len(p.Down) != 3 || p.Down[2].File.Number != 8 || p.More {
		t.Errorf("after %d more files, the plan is %+v", c.listed, p)
	}
}

func TestAFileThatIsRatedAsAWholeIsReadOnce(t *testing.T) {
	c := &crowd{files: 2, onSSD: all, inUse: all}
	keys := []value.Key{{}, {Start: chunkBlocks}, {Start: 2 * chunkBlocks}, {File: file.ID{Number: 1}}}
	inputOf(c, c, "rank").Round(t.Context(), NewScan(file.ID{}), nil).Consider(keys)
	if c.read != 2 {
		t.Errorf("the ranges of two files were read %d times", c.read)
	}
}
