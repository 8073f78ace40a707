package devset

import (
	"errors"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/physical"
)

// IndexFile returns the physical file that holds the pages of the index.
func IndexFile() file.ID { return file.ID{Volume: 1<<32 - 1} }

// AppendPunch adds a punch to changes, as part of the last one if it can.
func AppendPunch(changes []file.Change, id file.ID, span file.Span) []file.Change {
	if n := len(changes) - 1; n >= 0 && changes[n].Kind == file.Punch && changes[n].File == id && changes[n].Span.End == span.Start {
		changes[n].Span.End = span.End
		return changes
	}
	return append(changes, file.Change{Kind: file.Punch, File: id, Span: span})
}

// applyToFiles applies writes and punches to physical files, which exist only while
// they hold something.
func applyToFiles(m physical.Module, changes []file.Change) error {
	op, exists := make([]file.Change, 0, 2*len(changes)), map[file.ID]bool{}
	var punched []file.ID
	for _, c := range changes {
		found, known := exists[c.File]
		if !known {
			_, err := m.Stat(c.File)
			if err != nil && !errors.Is(err, file.ErrNotFound) {
				return err
			}
			found = err == nil
		}
		if !found && c.Kind == file.Write {
			op, found = append(op, file.Change{Kind: file.Create, File: c.File}), true
		}
		exists[c.File] = found
		if found {
			op = append(op, c)
		}
		if found && c.Kind == file.Punch {
			punched = append(punched, c.File)
		}
	}
	if err := m.Apply(op); err != nil || len(punched) == 0 {
		return err
	}
	return deleteEmpty(m, punched)
}

func deleteEmpty(m physical.Module, ids []file.ID) error {
	var op []file.Change
	slices.SortFunc(ids, file.ID.Compare)
	for _, id := range slices.Compact(ids) {
		info, err := m.Stat(id)
		if err != nil {
			return err
		}
		if info.Blocks == 0 {
			op = append(op, file.Change{Kind: file.Delete, File: id})
		}
	}
	return m.Apply(op)
}

// Runs visits the runs of data that the device has within a span of a physical file.
func (d *DeviceView) Runs(id file.ID, within file.Span, visit func(file.Span) error) error {
	for {
		run, err := d.Module.NextData(id, within)
		if errors.Is(err, file.ErrNotFound) {
			return nil
		}
		if err != nil || run.Empty() {
			return err
		}
		if err := visit(run); err != nil {
			return err
		}
		within.Start = run.End
	}
}

// Stored returns the rows that the device has in a region, or if it cannot tell, all rows.
func (d *DeviceView) Stored(region chunk.Region) (rows chunk.Bits, err error) {
	err = d.Runs(region.File, region.Chunk.Span(0, chunk.Blocks), func(run file.Span) error {
		rows = rows.Or(region.Chunk.Within(run))
		return nil
	})
	if err != nil {
		return chunk.Full(), err
	}
	return rows, nil
}

// Files visits the device's physical files.
func (d *DeviceView) Files(visit func(file.ID) error) error {
	for from := (file.ID{}); ; {
		ids, err := d.Module.Files(from, 1024)
		for i := 0; i < len(ids) && err == nil; i++ {
			err = visit(ids[i])
		}
		if err != nil || len(ids) == 0 || ids[len(ids)-1].Next().Number == 0 {
			return err
		}
		from = ids[len(ids)-1].Next()
	}
}
