package plugins

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"loris/file"
)

func withHistory(t *testing.T) (*rig, file.ID) {
	dir := t.TempDir()
	r := newRig(t, "none", hybrid()...)
	r.options.Dir = filepath.Join(dir, "history")
	r.restart()
	id := r.createOn("reader", 2*mib)
	r.readAtRandom(id, 100)
	return r, id
}

func TestHistoryOutlastsARemount(t *testing.T) {
	r, id := withHistory(t)
	r.remount(false, r.disks)
	r.run()
	r.expectOn(id, "ssd")
	r.remount(false, r.disks)
	if x := r.explain(id); x.Value <= 0 || len(x.Moves) != 1 || x.Moves[0].File != id || r.journal.String() != "" {
		t.Errorf("got %+v and the log %q", x, r.journal.String())
	}
}

func TestDamagedHistoryStartsAfresh(t *testing.T) {
	r, id := withHistory(t)
	r.must(r.engine.Close())
	for _, folder := range []string{"badger", "units/badger"} {
		tables, err := filepath.Glob(filepath.Join(r.options.Dir, folder, "*.sst"))
		r.must(err)
		r.must(os.WriteFile(tables[0], []byte("not a table"), 0o600))
	}
	r.restart()
	if x := r.explain(id); x.Value != 0 || x.Type != file.LargeReadRandom || strings.Count(r.journal.String(), "afresh") != 2 {
		t.Errorf("got %+v and the log %q", x, r.journal.String())
	}
	r.readAtRandom(id, 100)
	r.restart()
	r.run()
	r.expectOn(id, "ssd")
}

func TestHistoryOfDeletedFilesGoes(t *testing.T) {
	r, told := withHistory(t)
	met, asked := r.create(kib), r.create(kib)
	r.readAtRandom(met, 1)
	r.readAtRandom(asked, 1)
	r.restart()
	r.observe(told, file.Session{Deleted: true})
	for _, id := range []file.ID{told, met, asked} {
		r.remove(id)
	}
	if _, err := r.engine.Explain(t.Context(), asked); !errors.Is(err, file.ErrNotFound) {
		t.Errorf("got %v", err)
	}
	if left := r.engine.history.Page(file.ID{}, 10); len(left) != 1 || left[0].File != met {
		t.Errorf("before the run, the history is %+v", left)
	}
	r.run()
	r.restart()
	if left := r.engine.history.Page(file.ID{}, 10); len(left) != 0 {
		t.Errorf("the history is %+v", left)
	}
}
