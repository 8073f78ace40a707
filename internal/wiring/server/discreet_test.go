package server

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"loris/file"
)

func TestLogOfAnEncryptedPoolHasNoNames(t *testing.T) {
	var out strings.Builder
	files, log := newFileLog(slog.New(discreetHandler{newLog(&out).Handler()}).With("pool", "tank", "snapshot", "SECRET"))
	files.start(func(file.ID) string { return "/SECRET" })
	log.Error("lost", "file", file.ID{Volume: 1, Number: 4242}, "device", "ssd", "cause", fmt.Errorf("SECRET: %w", file.ErrCorrupt))
	log.Info("an event of the future", "names", []string{"SECRET"}, slog.Group("more", "device", "SECRET"), "bytes", 77)
	log.Warn("faulted", "device", "disk", "cause", fmt.Errorf("/dev/sda: %w", file.ErrIO))
	files.stop()
	for _, kept := range []string{"pool=tank", "4242", "device=ssd", "damaged", "bytes=77", "/dev/sda"} {
		if !strings.Contains(out.String(), kept) {
			t.Errorf("%q is missing", kept)
		}
	}
	if strings.Contains(out.String(), "SECRET") {
		t.Errorf("a name shows:\n%s", &out)
	}
}
