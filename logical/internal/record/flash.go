package record

import (
	"maps"

	"loris/logical/internal/index"
)

// withCached returns some sections with that of the cached copies' totals, if there are any.
func (r *Record) withCached(others Sections) Sections {
	body := r.Totals.EncodeCached()
	if len(body) == 0 || !r.Features.Has(Flash) {
		return others
	}
	sections := Sections{Flash: body}
	maps.Copy(sections, others)
	return sections
}

// takeCached moves those totals from their section to the others.
func (r *Record) takeCached() (err error) {
	r.Totals.Cached, err = index.DecodeCached(r.Sections[Flash])
	delete(r.Sections, Flash)
	return err
}
