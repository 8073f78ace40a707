package server

import (
	"errors"
	"fmt"
	"io/fs"

	"loris/internal/wiring/control"
	"loris/internal/wiring/members"
	"loris/internal/wiring/state"
	"loris/physical/device"
)

// Destroy erases the labels of those of a pool's devices that it finds, and then
// forgets the pool. It returns their paths.
func Destroy(lock *state.Lock, watcher control.Watcher) (erased []string, err error) {
	pool := lock.Pool
	record, err := lock.Load()
	if errors.Is(err, state.ErrDamaged) {
		watcher.Note("the list of the pool's devices is damaged, so they keep their labels")
	} else if err != nil {
		return nil, err
	}
	found := members.Search(record.ID, record.Devices, false)
	defer found.Close()
	for _, f := range found {
		if f.Ours() && errors.Is(f.Err, device.ErrBusy) {
			return nil, fmt.Errorf("cannot destroy pool %s: %w", pool, obstacle(f, found))
		}
	}
	for _, f := range found {
		if f.Member != nil {
			f.Err = f.Member.Erase()
		}
		switch {
		case f.Err == nil:
			erased = append(erased, f.Path)
		case errors.Is(f.Err, fs.ErrNotExist):
			watcher.Note(fmt.Sprintf("%s was not found, and keeps its label if it exists elsewhere", f.Path))
		default:
			watcher.Note(fmt.Sprintf("not erased: %v", f.Err))
		}
	}
	if err := lock.Erase(); err != nil {
		return erased, fmt.Errorf("pool %s is destroyed, but its state is left: %w: remove %s", pool, err, lock.Path)
	}
	return erased, nil
}
