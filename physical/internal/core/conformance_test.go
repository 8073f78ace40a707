package core_test

import (
	"math"
	"slices"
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

func TestFilesOfAllVolumes(t *testing.T) {
	eachLayout(t, func(t *testing.T, k kind) {
		r := newRig(t, k, 4*mib, 1)
		var want []file.ID
		for _, volume := range []file.VolumeID{0, 255, 256, math.MaxUint32} {
			for _, number := range []file.Number{0, 255, 256, math.MaxUint64} {
				id := file.ID{Volume: volume, Number: number}
				want = append(want, id)
				r.apply(create(id), write(id, 0, 1, 1))
			}
		}
		for i, from := range want {
			all, err := r.Files(from, 99)
			r.must(err)
			some, err := r.List(from, 99)
			r.must(err)
			if !slices.Equal(all, want[i:]) || !slices.Equal(some, want[i:i/4*4+4]) {
				t.Errorf("from %v: Files gave %v, and List %v", from, all, some)
			}
		}
		r.finish()
	})
}
