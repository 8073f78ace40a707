package server

import (
	"bytes"
	"strings"
	"testing"

	"loris/file"
)

func TestEventsAboutFilesGetPathsAndABound(t *testing.T) {
	var out bytes.Buffer
	files, log := newFileLog(newLog(&out))
	locked := make(chan struct{}) // as a layer's lock, which the caller holds
	files.start(func(file.ID) string {
		<-locked
		return "/a\n\x1b[2J\xff"
	})
	for range maxFileEvents + 7 {
		log.With("pool", "tank").Error("failed", "file", file.ID{Volume: 1, Number: 2})
	}
	log.Error("device faulted", "device", "a\x7f")
	close(locked)
	files.stop()
	log.Warn("closed")
	text := out.String()
	if strings.Count(text, `msg=failed pool=tank file=1:2 path="/a\n\x1b[2J\xff"`+"\n") != maxFileEvents || strings.Count(text, "\n") != maxFileEvents+3 ||
		!strings.Contains(text, "omitted=7\n") || !strings.Contains(text, `device=a\x7f`) {
		t.Error(text)
	}
}
