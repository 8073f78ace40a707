package filedata

import (
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/placer"
	"loris/logical/internal/space"
	"loris/logical/internal/stripe"
)

// lastRoom is the most that expendable data leaves free on a device.
const lastRoom = 16 * chunk.Blocks

// allocate chooses devices for new rows, and books the space. It follows the file's
// preference unless that would strand space which has been admitted.
func (b *batch) allocate(w *chunkWrite, rows placer.Write) placer.Choice {
	v, ledger := b.m.Devices.View(), &b.m.Space.Ledger
	preference := placer.Preference{Favoured: [2]chunk.Devices{v.Tier(w.policy.Tier), w.home}, Recent: b.recent}
	if w.previous != nil {
		preference.Recent = w.previous.Devices()
	}
	if rows.Placement.Landed {
		preference, rows.Previous = placer.Preference{}, nil
	} else if w.home == 0 {
		preference.Favoured[1] = b.streamDisks(w.policy, w.entry.Chunk.Block(rows.Placement.Contents().End()))
	}
	devices, supply, _ := ledger.State(space.Growing)
	order, expendable := placer.Rank(v, devices&b.reach(), &supply, preference), b.expendable(w)
	if expendable {
		supply = placer.LessHeadroom(v, supply, lastRoom)
	}
	rows.DataOnly = w.old == nil && b.overcommitted()
	choice := placer.Choose(rows, order, supply)
	raid := placer.Counted(v, w.policy.RAID)
	booking := space.Booking{
		Pieces: choice.Pieces, Lane: b.Lane, Width: raid.Width(),
		Admitted:     space.RowsFor(raid, 0, min(choice.Blocks, w.edit.written.Count())),
		Preallocated: space.RowsFor(raid, 0, w.entry.Preallocated.And(w.edit.written).Count()),
	}
	booked := false
	switch {
	case expendable:
	case b.tx.Devices.Confined(): // the fast lane is drained apart only if all of it fits
	case choice.Short > 0 || choice.Homeless:
		if other := b.squeeze(rows); other.Short < choice.Short || choice.Homeless {
			choice = other
		}
	default:
		booked = ledger.Take(booking, false)
		if !booked {
			rows.DataOnly = false
			choice = b.squeeze(rows)
		}
	}
	if !booked {
		booking.Pieces = choice.Pieces
		ledger.Take(booking, true)
	}
	if w.old == nil {
		b.recent = (&chunk.Placement{Pieces: choice.Pieces}).Devices()
	}
	if v.Replaced != 0 {
		_, room, _ := ledger.State(space.Growing)
		shadows := placer.Shadows(v, choice.Pieces, nil, room)
		ledger.Take(space.Booking{Pieces: shadows}, true)
		choice.Pieces = append(choice.Pieces, shadows...)
	}
	return choice
}

// squeeze chooses the emptiest devices, with the help of their reserves.
func (b *batch) squeeze(rows placer.Write) placer.Choice {
	_, free, _ := b.m.Space.Ledger.State(space.Growing)
	_, room, _ := b.m.Space.Ledger.State(space.Any)
	return placer.Squeeze(b.m.Devices.View(), rows, free, room)
}

// overcommitted reports whether the loss of a device has left too little room
// for all copies of what has been admitted.
func (b *batch) overcommitted() bool {
	if b.m.Devices.View().Complete() {
		return false
	}
	devices, supply, demand := b.m.Space.Ledger.State(space.Neutral)
	return supply.Lacks(devices, &demand) > 0
}

// expendable reports whether a chunk is bulk that was admitted for a remote device
// which has failed since, and that nothing has vouched for. Rather than fill the
// local devices to the brim, it is lost, so that the index and other files go on.
func (b *batch) expendable(w *chunkWrite) bool {
	v := b.m.Devices.View()
	if v.Remote&^v.Online == 0 || b.Replay || b.Logged[w.file.ID] || w.edit.overwrites ||
		w.old != nil && w.old.Coding.HasParity() || w.edit.written.Count() < chunk.Blocks/2 {
		return false
	}
	devices, supply, demand := b.m.Space.Ledger.State(space.Neutral)
	var data space.Demand // one copy of each row
	for _, rows := range demand {
		data[1] += rows
	}
	return w.retry || b.m.Unsynced.Has(w.file.ID) || supply.Lacks(devices, &data) > 0
}

var errHomeless = fmt.Errorf("no device has room for data that was accepted: %w", file.ErrNoSpace)

// vet deals with rows that found no device, as they can when one has just failed.
// New data that nothing has vouched for is lost, and fsync says so. Rather than
// lose anything else, the pool stops.
func (b *batch) vet(w *chunkWrite, buffer *stripe.Buffer, choice placer.Choice) error {
	if w.old != nil && choice.Short > 0 && w.old.Coding.HasParity() {
		readable := b.m.Devices.View().Readable
		orphaned := w.next.Unreadable(readable).Minus(w.old.Unreadable(readable)).Minus(w.edit.deposit.written)
		if !orphaned.And(buffer.GoodBlocks()).Empty() {
			return errHomeless
		}
	}
	if !choice.Homeless {
		return nil
	}
	if b.Replay || w.edit.overwrites {
		return errHomeless
	}
	if b.Logged[w.file.ID] {
		logUsed := b.tx.BarLog()
		if logUsed {
			return errHomeless
		}
	}
	if b.m.Unsynced.Add(w.file.ID) {
		b.m.Log.Error("unsynced writes were lost for lack of room", "file", w.file.ID)
	}
	return nil
}
