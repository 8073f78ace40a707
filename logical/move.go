package logical

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/mover"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// Move asks for a file's data to lie on certain devices.
type Move struct {
	File file.ID
	// Span is widened to whole mebibytes. If it is empty, all of the file moves,
	// and what is added to it later goes to the same devices.
	Span file.Span
	// To are the devices, best first. If the file's policy takes fewer, each part
	// goes to the first that have room, unless it is on some of them already. If it
	// takes more, the other pieces stay where they are.
	To []DeviceName
	// Gentle says that it can wait, so that few foreground requests have to. It holds
	// for all the moves that are asked for with it.
	Gentle bool
}

func (m Move) span() file.Span {
	if m.Span.Empty() {
		return file.Whole()
	}
	return m.Span
}

// Move carries out moves, yielding to foreground I/O, and returns once they are
// durable. A move whose devices lack the room is refused with [file.ErrNoSpace]
// before any of it is done. The others go ahead, and the errors are joined.
func (p *Pool) Move(ctx context.Context, moves []Move, progress Progress) error {
	if err := p.txn.Begin(ctx); err != nil {
		return err
	}
	var accepted []acceptedMove
	var refusals error
	var total file.Block
	supply, pace := p.txn.Space.Available(), mover.Normal
	for _, m := range moves {
		a, err := p.accept(m, &supply)
		refusals = errors.Join(refusals, err)
		if err == nil {
			accepted, total = append(accepted, a), total+a.blocks
		}
		if m.Gentle {
			pace = mover.Gentle
		}
	}
	if len(accepted) == 0 {
		return refusals
	}
	run := p.mover.Start(ctx, mover.Options{Pace: pace, Progress: progress.upTo(total)})
	var err error
	for i := 0; i < len(accepted) && err == nil; i++ {
		err = run.AddFile(accepted[i].File, accepted[i].span(), accepted[i].course)
	}
	done, err := run.Finish(err)
	if err != nil {
		return err
	}
	err = p.txn.Update(txn.Command(), func(tx *txn.Tx) error { return setHomes(tx, accepted) })
	return errors.Join(refusals, done.Skipped, err)
}

// acceptedMove is a move that its devices have the room for.
type acceptedMove struct {
	Move
	course mover.Course
	blocks file.Block // that it will write
}

// accept takes a move's blocks from supply, or returns why the move cannot be done.
func (p *Pool) accept(m Move, supply *placer.Supply) (a acceptedMove, err error) {
	v := p.txn.Devices.View()
	var to []chunk.Device
	for _, name := range m.To {
		d, err := v.Named(string(name))
		if err != nil {
			return a, err
		}
		to = append(to, d.Number)
	}
	if away := chunk.SetOf(to) &^ v.Usable; away != 0 || len(to) == 0 {
		return a, fmt.Errorf("%w: data can move only to devices that are online, not to [%s]", file.ErrInvalid, v.Names(away))
	}
	if _, err := p.txn.Index.Policy(m.File); err != nil {
		return a, err
	}
	a.Move = m
	a.course = mover.Course{Preferred: func(*devset.View, *placer.Supply) []chunk.Device { return to }, Insists: chunk.SetOf(to)}
	a.blocks, err = p.mover.Estimate(m.File, m.span(), a.course, supply)
	return a, err
}

// setHomes has what is added to files that moved as a whole go to the same devices.
func setHomes(tx *txn.Tx, moves []acceptedMove) error {
	for _, m := range moves {
		if !m.Span.Empty() {
			continue
		}
		if err := amend(tx, m.File, func(f *filedata.File) { f.Home = m.course.Insists }); err != nil {
			return err
		}
	}
	return nil
}

// amend changes a file's entry, if it is still there and can be read, as one of many in a Tx.
func amend(tx *txn.Tx, id file.ID, change func(*filedata.File)) error {
	err := filedata.Amend(tx, id, func(f *filedata.File) error {
		change(f)
		return nil
	})
	if err != nil && !index.IsDamage(err) {
		return err
	}
	return tx.Relieve()
}
