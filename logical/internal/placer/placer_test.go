package placer

import (
	"math/rand/v2"
	"slices"
	"testing"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/record"
	"loris/physical"
)

const size = 100 * chunk.Blocks

// view returns an SSD and some disks, all empty, after a change to them.
func view(count int, change func([]devset.DeviceView)) (*devset.View, Supply) {
	var devices []devset.DeviceView
	var supply Supply
	for n := range chunk.Device(count) {
		devices = append(devices, devset.DeviceView{Device: record.Device{Number: n, Class: physical.HDD}, State: devset.Online, Usage: physical.Usage{Size: size, Room: size}})
		supply[n] = size
	}
	devices[0].Class = physical.SSD
	if change != nil {
		change(devices)
	}
	return devset.NewView(devices), supply
}

// place lays a new, full chunk out.
func place(t *testing.T, raid string, order []chunk.Device, supply Supply) (*chunk.Placement, Choice) {
	level, err := file.ParseRAID(raid)
	if err != nil {
		t.Fatal(err)
	}
	w := Write{Placement: &chunk.Placement{Coding: chunk.NewCoding(level, 32), Data: chunk.Full()}}
	for shard := range w.Placement.Coding.Shards() {
		w.Rows = append(w.Rows, w.Placement.Shape().Rows(shard, chunk.Full()))
	}
	choice := Choose(w, order, supply)
	w.Placement.Pieces = choice.Pieces
	return w.Placement, choice
}

func TestRankPutsTheTierBeforeSpeedAndFullDevicesLast(t *testing.T) {
	v, supply := view(4, nil)
	supply[1], supply[3] = size/2, chunk.Blocks
	for _, c := range []struct {
		Preference
		want []chunk.Device
	}{
		{Preference{}, []chunk.Device{0, 2, 1, 3}},
		{Preference{Class: physical.HDD}, []chunk.Device{2, 1, 0, 3}},
		{Preference{Favoured: [2]chunk.Devices{0b1010}}, []chunk.Device{1, 0, 2, 3}},
	} {
		if got := Rank(v, v.All, &supply, c.Preference); !slices.Equal(got, c.want) {
			t.Errorf("%+v: got %v, want %v", c.Preference, got, c.want)
		}
	}
}

func TestAChoiceIsWholeUnlessItSaysItIsShort(t *testing.T) {
	for seed := range uint64(500) {
		r := rand.New(rand.NewPCG(seed, 0))
		v, supply := view(1+r.IntN(6), nil)
		for n := range v.All.All() {
			supply[n] = file.Block(r.IntN(3 * chunk.Blocks))
		}
		raid := []string{"none", "mirror", "mirror:3", "parity:2+1", "parity:3+2"}[r.IntN(5)]
		pl, choice := place(t, raid, Rank(v, v.All, &supply, Preference{}), supply)
		supply.Take(pl.Pieces)
		if pl.Whole() != (choice.Short == 0) || !choice.Homeless && !pl.Unreadable(v.All).Empty() || slices.Min(supply[:]) < 0 {
			t.Fatalf("seed %d: %s got %+v, which leaves %v", seed, raid, choice, supply[:6])
		}
	}
}

func TestRebuildMovesOnlyWhatItMust(t *testing.T) {
	_, supply := view(5, nil)
	old, _ := place(t, "parity:2+1", []chunk.Device{0, 1, 2}, supply)
	v, _ := view(5, nil)
	if target := Rebuild(0)(v, old, &supply); target.Next != nil {
		t.Errorf("a sound chunk moves to %b", target.Next.Devices())
	}
	v, _ = view(5, func(d []devset.DeviceView) {
		d[1].State, d[1].Evacuating, d[1].Replacements = devset.Missing, true, 1<<4
	})
	next := Rebuild(0)(v, old, &supply).Next
	if writes := Additions(old, next, nil); next.Devices() != 0b10101 || !next.Sound() || len(writes) != 1 {
		t.Errorf("the chunk moves to %b with %d writes", next.Devices(), len(writes))
	}
}

func TestConformKeepsTheRedundancyOfOtherOwners(t *testing.T) {
	v, supply := view(4, nil)
	old, _ := place(t, "mirror:3", []chunk.Device{0, 1, 2}, supply)
	owner := Owner{Policy: file.Policy{RAID: file.RAID{Level: file.None, Data: 1}}, Hint: 1, Refs: new(chunk.RefCounts)}
	owner.Refs.Add(chunk.Constraint{Hint: 1}, chunk.Full(), 1)
	if next := Conform(v, old, owner, &supply).Next; next.Devices() != 1 {
		t.Errorf("a sole owner's chunk lies on %b", next.Devices())
	}
	owner.Refs.Add(chunk.Constraint{Redundancy: 2}, chunk.Full(), 1)
	if next := Conform(v, old, owner, &supply).Next; next != nil {
		t.Errorf("a snapshot's chunk moves to %b", next.Devices())
	}
}

func TestRebalanceNeedsAClearGain(t *testing.T) {
	v, supply := view(3, nil)
	old, _ := place(t, "mirror", []chunk.Device{0, 1}, supply)
	if next := Rebalance(v, old, &supply).Next; next != nil {
		t.Errorf("between equal devices, the chunk moves to %b", next.Devices())
	}
	supply[1] = 0
	if next := Rebalance(v, old, &supply).Next; next.Devices() != 0b101 {
		t.Errorf("the chunk moves to %b", next.Devices())
	}
}
