package record

import (
	"maps"

	"loris/logical/internal/index"
)

// maxTallyLen bounds the tally's section. A longer one, which takes thousands of
// different policies, is left out, and worked out again when the pool is next opened.
const maxTallyLen = 32 << 10

// withTally returns the record's sections with that of its tally, if it may have one.
func (r *Record) withTally() Sections {
	if r.Totals.Tally == nil || !r.Features.Has(Tally) {
		return r.Sections
	}
	sections := Sections{}
	maps.Copy(sections, r.Sections)
	if body := r.Totals.Tally.Encode(); len(body) <= maxTallyLen {
		sections[Tally] = body
	}
	return sections
}

// takeTally moves the tally from its section into the totals.
func (r *Record) takeTally() (err error) {
	if body, ok := r.Sections[Tally]; ok {
		delete(r.Sections, Tally)
		r.Totals.Tally, err = index.DecodeTally(body)
	}
	return err
}
