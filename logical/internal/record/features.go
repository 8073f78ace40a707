package record

import (
	"fmt"
	"maps"
	"slices"

	"loris/internal/lib/feature"
	"loris/internal/lib/wire"
	"loris/physical"
)

const (
	// TwinPages lets a page of the index lie twice on each of its devices.
	TwinPages feature.Name = "twin-pages"
	// CarriedLog lets an intent log begin with operations that the log before it had.
	CarriedLog feature.Name = "carried-log"
	// Flash lets placements have cached copies, and small writes land as copies.
	Flash feature.Name = "flash"
	// LossList lets the index list the files that have lost data.
	LossList feature.Name = "loss-list"
	// StagedVolumes lets a volume hold a receive or a clone that is not whole yet.
	StagedVolumes feature.Name = "staged-volumes"
	// Tally lets the record hold the index's tally, which every change must keep right.
	Tally feature.Name = "tally"
	// SplitList lets the index list the parts of files that may be merged.
	SplitList feature.Name = "split-list"
	// Cuts lets the end of a file's range map be void, and wait to be freed.
	Cuts feature.Name = "cuts"
)

// Features returns the features that this code knows. A pool gets all of them when
// it is created or upgraded.
func Features() feature.Set {
	return feature.Set{
		TwinPages: feature.Incompatible, Flash: feature.Incompatible, CarriedLog: feature.Incompatible, LossList: feature.ReadOnly, StagedVolumes: feature.Incompatible,
		Tally: feature.ReadOnly, SplitList: feature.ReadOnly, Cuts: feature.Incompatible,
	}
}

// Writable returns why this code may only read the pool, if that is so.
func (r *Record) Writable() error {
	if unknown := r.Features.Unknown(Features(), feature.ReadOnly); len(unknown) > 0 {
		return fmt.Errorf("%w: the pool uses the unknown features %v, so it can only be opened read-only", physical.ErrNewer, unknown)
	}
	return nil
}

// Sections hold what features add to a record or to one of its devices. Those of
// unknown features pass from one record to the next unchanged.
type Sections map[feature.Name][]byte

// encode appends: count | count × (name text | body text)
func (s Sections) encode(w *wire.Writer) {
	w.Int(int64(len(s)))
	for _, name := range slices.Sorted(maps.Keys(s)) {
		w.Text(string(name))
		w.Bytes(s[name])
	}
}

func decodeSections(r *wire.Reader, features feature.Set) (s Sections) {
	for range r.Int(int64(len(features))) {
		if s == nil {
			s = Sections{}
		}
		name := feature.Name(r.Text())
		r.Require(features.Has(name))
		s[name] = slices.Clone(r.Bytes())
	}
	return s
}
