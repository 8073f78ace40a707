package pool

import (
	"errors"
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
)

// The dead disk has complete pieces, which are no reason to drop those that can be read.
func TestAReplacementCanBeRepeatedBesideTheDiskThatDied(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(128, 64)...), 0)
	large := m.stream(70*mib, "", "tier", "d0")
	m.reopenHooked(&hooks{fetch: func(piece file.ID, at file.Block) {
		if piece.Number == large.Number && at >= 50*mib && len(m.Disks) == 3 {
			m.Must(m.checkpoint())
			m.Disks[2].SetFaults(simdev.Faults{Dead: true})
		}
	}})
	spec := simpool.Spec{MiB: 128, Layout: "extent", Class: physical.SSD}
	if err := m.replace("d0", spec); !errors.As(err, new(*logical.UnfinishedError)) {
		t.Fatal(err)
	}
	m.Must(m.replace("d0", spec))
	if unreadable := m.compare(large); unreadable > 0 {
		t.Errorf("%d blocks cannot be read", unreadable)
	}
}

func TestAReplacementNeedsRoomForTheIndex(t *testing.T) {
	m := newModel(simpool.New(t, simpool.Config{}, "none", simpool.Mixed(128)...), 0)
	m.stream(45*mib, "")
	m.Must(m.bulkUp(12))
	err := m.replace("d0", simpool.Spec{MiB: 64, Layout: "extent", Class: physical.SSD})
	if !errors.Is(err, file.ErrNoSpace) || len(m.Pool.Devices()) != 1 {
		t.Errorf("got %v, and %d devices", err, len(m.Pool.Devices()))
	}
}

func TestADisputeStaysListedWhileACopyIsAway(t *testing.T) {
	m, id, altered := withWrongBlock(t, "mirror", 2, 0)
	m.Open()
	m.scrub()
	m.Reopen(1 - altered)
	m.scrub()
	if !slices.Equal(m.lost(), []file.ID{id}) {
		t.Errorf("%v are lost", m.lost())
	}
}

func TestACopyOfADisputedBlockHasNoVote(t *testing.T) {
	m, id, altered := withWrongBlock(t, "mirror", 3, 0)
	m.Open()
	m.scrub()
	m.Must(m.apply(policy(id, "raid", "mirror:3", "stripe", "4K")))
	m.scrub()
	if !slices.Equal(m.lost(), []file.ID{id}) {
		t.Errorf("%v are lost", m.lost())
	}
	m.Close()
	m.survives(altered, 2)
}
