package precheck

import (
	"errors"
	"fmt"
	"slices"

	"loris/file"
)

// Operation checks the form of each change, and that each file exists when the
// operation gets to it. stat describes the store before the operation.
func Operation(op []file.Change, stat func(file.ID) (file.Info, error)) error {
	exists := make(map[file.ID]bool)
	for i := range op {
		c := &op[i]
		if err := Form(c); err != nil {
			return err
		}
		if c.For != 0 && !entrySound(op, c) {
			return fmt.Errorf("change to file %v for another: %w", c.File, file.ErrInvalid)
		}
		found, known := exists[c.File]
		if !known {
			_, err := stat(c.File)
			if err != nil && !errors.Is(err, file.ErrNotFound) {
				return err
			}
			found = err == nil
		}
		switch {
		case found && c.Kind == file.Create:
			return fmt.Errorf("%v: %w", c.File, file.ErrExists)
		case !found && c.Kind != file.Create:
			return fmt.Errorf("%v: %w", c.File, file.ErrNotFound)
		}
		exists[c.File] = c.Kind != file.Delete
	}
	return nil
}

// entrySound reports whether a change for another file is to an ordinary attribute, in an
// operation that changes that file, and changes the list in no other way.
func entrySound(op []file.Change, entry *file.Change) bool {
	changes := func(id file.ID) bool {
		return slices.ContainsFunc(op, func(c file.Change) bool { return c.For == 0 && c.File == id })
	}
	return (entry.Kind == file.SetAttr || entry.Kind == file.RemoveAttr) && entry.Key != file.PolicyKey &&
		changes(file.ID{Volume: entry.File.Volume, Number: entry.For}) && !changes(entry.File)
}

// Form checks one change by itself.
func Form(c *file.Change) error {
	var kind error
	switch {
	case c.Span.End > file.MaxBlock, c.Size > file.MaxSize, len(c.Key) > file.MaxKeyLen, len(c.Value) > file.MaxValueLen:
		kind = file.ErrTooLarge
	case c.Kind < file.Create, c.Kind > file.Touch, c.Span.Start < 0, c.Span.End < c.Span.Start, c.Size < 0,
		c.Key == file.DevicesKey, c.Key == file.TypeKey, c.Kind == file.Write && !wholeBlocks(c):
		kind = file.ErrInvalid
	case c.Kind == file.SetAttr && c.Key == file.PolicyKey:
		if _, err := file.DecodePolicy(c.Value); err != nil {
			kind = file.ErrInvalid
		}
	}
	if kind != nil {
		return fmt.Errorf("change to file %v: %w", c.File, kind)
	}
	return nil
}

func wholeBlocks(c *file.Change) bool {
	for _, b := range c.Blocks {
		if len(b) != file.BlockSize {
			return false
		}
	}
	return file.Block(len(c.Blocks)) == c.Span.Len()
}
