package core_test

import (
	"testing"

	"loris/file"
	"loris/file/filetest"
)

func TestConformance(t *testing.T) {
	eachKind(t, func(t *testing.T, k kind) {
		filetest.Run(t, func(t *testing.T) filetest.Subject {
			r := newRig(t, k, 128*mib, 1)
			t.Cleanup(r.finish)
			return filetest.Subject{Store: r.Module, Volume: volume, Reopen: func() file.Store {
				r.reopen()
				return r.Module
			}}
		})
	})
}
