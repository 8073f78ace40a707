package precheck_test

import (
	"errors"
	"testing"

	"loris/file"
	"loris/internal/lib/precheck"
)

// The conformance suite covers each refusal. These are the promises that only a
// store's author sees.

func TestEachFileIsLookedUpOnce(t *testing.T) {
	old, fresh := file.ID{Number: 1}, file.ID{Number: 2}
	looks := map[file.ID]int{}
	err := precheck.Operation([]file.Change{
		{Kind: file.Touch, File: old}, {Kind: file.Create, File: fresh}, {Kind: file.Delete, File: old},
		{Kind: file.Resize, File: fresh}, {Kind: file.Create, File: old},
	}, func(id file.ID) (file.Info, error) {
		if looks[id]++; id == fresh {
			return file.Info{}, file.ErrNotFound
		}
		return file.Info{}, nil
	})
	if err != nil || looks[old] != 1 || looks[fresh] != 1 {
		t.Errorf("got %v after the look-ups %v", err, looks)
	}
}

func TestUnreadableFileIsNotMissing(t *testing.T) {
	err := precheck.Operation([]file.Change{{Kind: file.Create}}, func(file.ID) (file.Info, error) { return file.Info{}, file.ErrIO })
	if !errors.Is(err, file.ErrIO) {
		t.Errorf("got %v, want %v", err, file.ErrIO)
	}
}
