package stats

import (
	"cmp"
	"slices"

	"loris/file"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

const maxHottest = 20

// HotFile is a file's recent use, as aged.
type HotFile struct {
	File         file.ID
	Seeks, Bytes float64
	// Hot is the bytes of its units that are in use, and Fast those on the fast tier.
	Hot, Fast int64
}

// heat counts a seek as the bytes that a disk would transfer meanwhile.
func (h HotFile) heat() float64 { return h.Bytes + h.Seeks*usage.SeekBytes }

// Hottest returns the most used files, the hottest first.
func (s *Stats) Hottest() (files []HotFile) {
	for u := range s.model.From(value.Key{}) {
		if !u.InUse() {
			continue
		}
		if len(files) == 0 || files[len(files)-1].File != u.File {
			if len(files) >= 8*maxHottest {
				files = hottestOf(files)
			}
			files = append(files, HotFile{File: u.File})
		}
		h := &files[len(files)-1]
		h.Seeks += u.Use.Seeks()
		h.Bytes += u.Use.Bytes()
		h.Hot += u.Bytes
		if u.Fast {
			h.Fast += u.Bytes
		}
	}
	return hottestOf(files)
}

func hottestOf(files []HotFile) []HotFile {
	slices.SortStableFunc(files, func(a, b HotFile) int { return cmp.Compare(b.heat(), a.heat()) })
	return files[:min(len(files), maxHottest)]
}
