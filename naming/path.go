package naming

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"loris/file"
)

// Path returns a path of a file within its volume, such as /a/b. It gives
// [file.ErrNotFound] for a file that has no name. The volume may be mounted.
func Path(store file.Store, id file.ID) (path string, err error) {
	if !visible(id.Number) {
		return "", fmt.Errorf("file %v is hidden: %w", id, file.ErrNotFound)
	}
	// Without locks, a rename that overlaps the climb looks like damage.
	const tries = 5
	for range tries {
		path, err = (tree{store: store, volume: id.Volume}).path(id.Number)
		if !errors.Is(err, file.ErrCorrupt) {
			break
		}
	}
	return path, err
}

func (t tree) path(n file.Number) (string, error) {
	var names []string
	err := t.climb(n, func(in *inode) (bool, error) {
		e, err := t.follow(in.number, in.home)
		names = append(names, e.name)
		return true, err
	})
	if err != nil {
		return "", err
	}
	slices.Reverse(names)
	return "/" + strings.Join(names, "/"), nil
}

// climb visits a file and the folders above it, short of the root, for as long
// as visit asks for more.
func (t tree) climb(start file.Number, visit func(*inode) (more bool, err error)) error {
	// A cycle comes back to a mark that moves on ever more rarely.
	var mark file.Number
	for n, steps := start, 1; n != rootNumber; steps++ {
		if n == mark {
			return t.damaged(start, "the folders above it form a cycle")
		}
		if steps&(steps-1) == 0 {
			mark = n
		}
		in, err := t.inode(n)
		if err != nil {
			return err
		}
		if in.isOrphan() {
			return fmt.Errorf("file %v has been removed: %w", t.id(n), file.ErrNotFound)
		}
		more, err := visit(in)
		if err != nil || !more {
			return err
		}
		n = in.home.folder
	}
	return nil
}
