package plan

import (
	"errors"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

// owner is the unit that decides where some shared data lies. It is the most used of the
// units that share the data or, if none is in use, the first of them to be evicted.
type owner struct {
	key  value.Key
	heat float64
}

// findOwnParts finds the parts of a subject that it may take along when it is
// evicted. Shared data goes only with its owner, or an idle image would take the
// hot ranges of its clones off the fast tier.
func (r *Round) findOwnParts(s *subject) error {
	err := r.Pool.Shares(s.id, s.span, func(at file.Span, share logical.Share) {
		if r.owners == nil {
			r.findOwners()
		}
		p, used := r.owners[share]
		if !used && len(r.owners) < value.MaxUnits {
			// Its room must be counted only once.
			r.owners[share] = owner{key: value.Key{File: s.id, Start: at.Start}}
		}
		if !used || p.key.File == s.id && s.span.Contains(p.key.Start) {
			return
		}
		if last := len(s.excluded) - 1; last >= 0 && s.excluded[last].End >= at.Start {
			s.excluded[last].End = at.End
		} else {
			s.excluded = append(s.excluded, at)
		}
	})
	return errors.Join(err, r.findParts(s))
}

func (r *Round) findOwners() {
	r.owners = map[logical.Share]owner{}
	for u := range r.Model.From(value.Key{}) {
		if len(r.owners) >= value.MaxUnits || r.ctx.Err() != nil {
			return
		}
		if !u.InUse() {
			continue
		}
		own := owner{u.Key, u.Use.Bytes() + u.Use.Seeks()*usage.SeekBytes}
		// A file that cannot be read is nobody's owner.
		_ = r.Pool.Shares(u.File, r.spanAt(u.Key), func(_ file.Span, share logical.Share) {
			if own.heat > r.owners[share].heat {
				r.owners[share] = own
			}
		})
	}
}
