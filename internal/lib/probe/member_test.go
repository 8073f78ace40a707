package probe

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
	"loris/physical/extent"
)

// cachingDisk answers at once for the blocks that have been written, and takes some time to seek for any other.
type cachingDisk struct {
	physical.Device
	seek   time.Duration
	cached *sync.Map
}

func (d cachingDisk) Write(at file.Block, blocks [][]byte) error {
	for i := range blocks {
		d.cached.Store(at+file.Block(i), true)
	}
	return d.Device.Write(at, blocks)
}

func (d cachingDisk) Read(at file.Block, blocks [][]byte) error {
	if _, cached := d.cached.Load(at); !cached {
		time.Sleep(d.seek)
	}
	return d.Device.Read(at, blocks)
}

func TestADiskWithACacheIsADisk(t *testing.T) {
	for _, c := range []struct {
		seek    time.Duration
		rotates bool
		want    physical.Class
	}{{8 * time.Millisecond, false, physical.HDD}, {0, true, physical.HDD}, {0, false, physical.SSD}} {
		synctest.Test(t, func(t *testing.T) {
			dev := cachingDisk{simdev.NewPower(1).Disk(file.BlocksFor(physical.MinSize)).Open(), c.seek, new(sync.Map)}
			member, err := physical.Format(dev, physical.Label{Layout: "extent"}, []physical.Layout{extent.Layout{}})
			must(t, err)
			class, speeds, err := Member(member, c.rotates)
			must(t, err)
			if class != c.want || ClassOf(speeds) != c.want {
				t.Errorf("%+v: found to be an %v, with %.0f", c, class, speeds)
			}
			must(t, member.Close())
		})
	}
}

// sparseImage lies on a disk, and has data in one block of eight.
type sparseImage struct{}

func (sparseImage) FormattedSize() file.Block { return 1 << 20 }

func (sparseImage) ReadRaw(at file.Block, blocks [][]byte) error {
	blocks[0][0] = 0
	if at%8 == 0 {
		blocks[0][0] = 1
		time.Sleep(8 * time.Millisecond)
	}
	return nil
}

func TestHolesDoNotMakeADiskQuick(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reading, err := Sample(sparseImage{}, nil)
		must(t, err)
		if reading.Seek != 8*time.Millisecond {
			t.Errorf("got %+v", reading)
		}
	})
}
