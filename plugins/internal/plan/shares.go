package plan

import (
	"errors"

	"loris/file"
	"loris/logical"
	"loris/plugins/internal/usage"
	"loris/plugins/internal/value"
)

// patron is the most used of the units that have some shared data, or if none
// is in use, the first to be evicted.
type patron struct {
	key  value.Key
	heat float64
}

// findOwnParts finds the parts of a subject that it may take along when it is
// evicted. Shared data goes only with its patron, or an idle image would take the
// hot ranges of its clones off the fast tier.
func (r *Round) findOwnParts(s *subject) error {
	err := r.Pool.Shares(s.id, s.span, func(at file.Span, share logical.Share) {
		if r.patrons == nil {
			r.findPatrons()
		}
		p, used := r.patrons[share]
		if !used && len(r.patrons) < value.MaxUnits {
			// Its room must be counted only once.
			r.patrons[share] = patron{key: value.Key{File: s.id, Start: at.Start}}
		}
		if !used || p.key.File == s.id && s.span.Contains(p.key.Start) {
			return
		}
		if last := len(s.spared) - 1; last >= 0 && s.spared[last].End >= at.Start {
			s.spared[last].End = at.End
		} else {
			s.spared = append(s.spared, at)
		}
	})
	return errors.Join(err, r.findParts(s))
}

func (r *Round) findPatrons() {
	r.patrons = map[logical.Share]patron{}
	for u := range r.Model.From(value.Key{}) {
		if len(r.patrons) >= value.MaxUnits || r.ctx.Err() != nil {
			return
		}
		if !u.InUse() {
			continue
		}
		own := patron{u.Key, u.Use.Bytes() + u.Use.Seeks()*usage.SeekBytes}
		// A file that cannot be read is nobody's patron.
		_ = r.Pool.Shares(u.File, r.spanAt(u.Key), func(_ file.Span, share logical.Share) {
			if own.heat > r.patrons[share].heat {
				r.patrons[share] = own
			}
		})
	}
}
