package daemon

import (
	"context"
	"errors"
	"fmt"
	"sort"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/daemon/control"
	"loris/logical"
	"loris/planner"
	"loris/plugins"
)

const maxRanges = 100_000

// Explain says where a file is, and why.
type Explain struct{ File Target }

// Explanation describes a file's place in its pool. Sizes are bytes.
type Explanation struct {
	Path string `json:"path"`
	Size int64  `json:"size"`
	Type string `json:"type"`
	Acting
	Pending bool `json:"pending"` // its data has yet to follow its policy
	// Value is that of its best unit: the seconds that its best device saves for each
	// MiB, or V under the policy ilm.
	Value      float64                  `json:"value"`
	Wants      List[logical.DeviceName] `json:"wants"` // if all had room
	Reason     string                   `json:"reason"`
	Ranges     List[Range]              `json:"ranges"`
	MoreRanges bool                     `json:"more_ranges"`
	Moves      List[Move]               `json:"moves"` // its last few
	// Speeds are predicted for the other devices, and compared with that on SpeedsFrom.
	Speeds     List[planner.Speed] `json:"speeds"`
	SpeedsFrom logical.DeviceName  `json:"speeds_from"`

	use plugins.Traffic
}

// Range is a stretch of a file whose data lies on the same devices.
type Range struct {
	Offset  int64                    `json:"offset"`
	Length  int64                    `json:"length"`
	Devices List[logical.DeviceName] `json:"devices"`
	RAID    string                   `json:"raid"`
	Whole   bool                     `json:"whole"` // no piece is stale or missing
	// Value is that of its best unit, and Threshold what that must exceed to move to
	// the file's best device.
	Value     float64 `json:"value"`
	Threshold float64 `json:"threshold"`
	Met       bool    `json:"met"`
}

func (Explain) needs() needs { return needs{tiering: true} }

func (e Explain) run(ctx context.Context, s *stack, _ control.Watcher) (Explanation, error) {
	id, err := s.idOf(e.File)
	if err != nil {
		return Explanation{}, err
	}
	_ = s.pool.WriteBack() // a pool that has stopped can still say where its data lies
	x, err := s.explain(ctx, id)
	if errors.Is(err, file.ErrNotFound) && !s.options.write {
		return x, fmt.Errorf("%q is only in the intent log so far: mount the pool without -o ro to give it a place", e.File.Path)
	} else if err != nil {
		return x, fmt.Errorf("cannot explain %q: %w: see loris status %s", e.File.Path, err, s.name)
	}
	if x.Path = e.File.Path; e.File.Type != unix.S_IFREG {
		return x, nil
	}
	devices := s.pool.Devices()
	x.SpeedsFrom = mainSource(devices, x.Ranges)
	x.Speeds, err = predictSpeeds(ctx, devices, s.engine.Outcomes(), x.SpeedsFrom, useOf(x.use, x.Size))
	return x, err
}

func (s *stack) explain(ctx context.Context, id file.ID) (Explanation, error) {
	f, err := s.pool.Describe(id)
	if err != nil {
		return Explanation{}, err
	}
	why, err := s.engine.Explain(ctx, id)
	if err != nil {
		return Explanation{}, err
	}
	x := Explanation{
		Size: f.Size, Type: why.Type.String(), Acting: actingOf(f.Policy), Pending: f.Pending,
		Value: why.Value, Wants: why.Wants, Reason: why.Reason, Moves: s.moves(why.Moves), use: why.Use,
	}
	err = s.pool.Ranges(id, file.Span{End: file.BlocksFor(f.Size)}, func(r logical.Range) bool {
		if x.MoreRanges = len(x.Ranges) == maxRanges; !x.MoreRanges {
			start := r.Span.Start.Bytes()
			best := bestRating(why.Ratings, r.Span)
			x.Ranges = append(x.Ranges, Range{
				start, min(r.Span.End.Bytes(), f.Size) - start, r.Devices(), r.RAID.String(), r.Whole, best.Value, best.Bar, best.Value > best.Bar,
			})
		}
		return !x.MoreRanges
	})
	return x, err
}

// bestRating returns the highest of those that overlap a span.
func bestRating(ratings []plugins.Rating, span file.Span) (best plugins.Rating) {
	i := sort.Search(len(ratings), func(i int) bool { return ratings[i].Span.End > span.Start })
	for first := i; i < len(ratings) && ratings[i].Span.Start < span.End; i++ {
		if i == first || ratings[i].Value > best.Value {
			best = ratings[i]
		}
	}
	return best
}
