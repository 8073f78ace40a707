package index

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"loris/file"
	"loris/logical/internal/chunk"
)

func mirrored(stream int, a, b chunk.Device) *chunk.Placement {
	return &chunk.Placement{
		ID: chunk.ID{Stream: file.Number(stream)}, Coding: chunk.Coding{RAID: file.RAID{Level: file.Mirror, Data: 1, Spare: 1}},
		Data: chunk.Full(), Pieces: []chunk.Piece{{Device: a, Rows: chunk.Full()}, {Device: b, Rows: chunk.Full()}},
	}
}

// The mirrors lie on more pairs of devices than a tally tells apart, and change while they are counted.
func TestATallyIsCountedBesideChanges(t *testing.T) {
	x, v := withVolume(t)
	r, placements := rand.New(rand.NewPCG(3, 3)), make([]*chunk.Placement, 1500)
	change := func() error {
		i, pair := r.IntN(len(placements)), r.Perm(40)
		old, id := placements[i], file.ID{Volume: v.ID, Number: file.Number(i)}
		if old != nil && r.IntN(3) == 0 {
			placements[i] = nil
			return errors.Join(x.SetPlacement(old, nil), x.DeleteAttr(id, file.PolicyKey))
		}
		placements[i] = mirrored(i, chunk.Device(pair[0]), chunk.Device(pair[1]))
		policy := file.Policy{RAID: file.RAID{Level: file.Mirror, Data: 1, Spare: uint8(1 + r.IntN(3))}}
		return errors.Join(x.SetPlacement(old, placements[i]), x.PutAttr(id, file.PolicyKey, policy.Encode()))
	}
	var err error
	for range 2000 {
		err = errors.Join(err, change())
	}
	err = errors.Join(err, snapshot(x, 2))
	x.counter = newCounter(nil, false)
	for x.Totals().Tally == nil && err == nil {
		err = errors.Join(x.Count(3), change())
	}
	tally, decodeErr := DecodeTally(x.Totals().Tally.Encode())
	if err := errors.Join(err, decodeErr); err != nil {
		t.Fatal(err)
	}
	if right, err := x.Matches(tally); !right || err != nil || len(tally.groups) > maxGroups || len(tally.loose) == 0 {
		t.Fatalf("right: %v, %v, with %d groups and %d loose ones", right, err, len(tally.groups), len(tally.loose))
	}
	if !slices.ContainsFunc(tally.Policies(), func(a Asked) bool { return a.Dead }) {
		t.Error("the snapshot's policies are not counted")
	}
	for _, p := range slices.DeleteFunc(slices.Clone(placements), func(p *chunk.Placement) bool { return p == nil }) {
		if tally.Survives(0, p.Devices()) || !tally.Survives(0, p.Pieces[0].Device.Set()) {
			t.Fatalf("the tally is wrong about %+v", p)
		}
	}
	tally.addPlacement(mirrored(0, 1, 2), 1)
	if right, _ := x.Matches(tally); right {
		t.Error("a tally with a placement too many matches")
	}
}

func FuzzTally(f *testing.F) {
	seed := newTally()
	seed.addPlacement(mirrored(1, 2, 3), 1)
	seed.policies[Asked{Tier: "ssd"}] = 2
	f.Add(seed.Encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		tally, err := DecodeTally(value)
		if err != nil {
			return
		}
		tally.Casualties(5)
		if again, err := DecodeTally(tally.Encode()); err != nil || !bytes.Equal(again.Encode(), tally.Encode()) {
			t.Errorf("%x does not survive being stored again: %v", value, err)
		}
	})
}
