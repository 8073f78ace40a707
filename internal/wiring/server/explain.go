package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sort"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
	"loris/logical"
	"loris/plugins"
)

const maxRanges = 100_000

func explain(ctx context.Context, s *stack, e api.Explain, _ control.Watcher) (api.Explanation, error) {
	id, err := s.mounts.idOf(e.File)
	if err != nil {
		return api.Explanation{}, err
	}
	_ = s.pool.WriteBack() // a pool that has stopped can still say where its data lies
	x, use, err := explainFile(ctx, s, id)
	if errors.Is(err, file.ErrNotFound) && !s.pool.writable {
		return x, fmt.Errorf("%q is only in the intent log so far: mount the pool without -o ro to give it a place", e.File.Path)
	} else if err != nil {
		return x, fmt.Errorf("cannot explain %q: %w: see loris status %s", e.File.Path, err, s.pool.name)
	}
	x.Path = e.File.Path
	if e.File.Type != unix.S_IFREG {
		return x, nil
	}
	devices := s.pool.Devices()
	x.SpeedsFrom = mainSource(devices, x.Ranges)
	x.Speeds, err = predictSpeeds(ctx, devices, s.engine.Outcomes(), x.SpeedsFrom, useOf(use, x.Size))
	return x, err
}

// explainFile describes a file's place, and returns its recent use too.
func explainFile(ctx context.Context, s *stack, id file.ID) (api.Explanation, plugins.Traffic, error) {
	f, err := s.pool.Describe(id)
	if err != nil {
		return api.Explanation{}, plugins.Traffic{}, err
	}
	why, err := s.engine.Explain(ctx, id)
	if err != nil {
		return api.Explanation{}, plugins.Traffic{}, err
	}
	x := api.Explanation{
		Size: f.Size, Type: why.Type.String(), Acting: api.ActingOf(f.Policy), Pending: f.Pending,
		Value: why.Value, Wants: why.Wants, Reason: why.Reason, Moves: describeMoves(s.volumes, why.Moves),
	}
	devices := s.pool.Devices()
	x.Survives = int(f.Policy.RAID.Spare)
	err = s.pool.Ranges(id, file.Span{End: file.BlocksFor(f.Size)}, func(r logical.Range) bool {
		start := r.Span.Start.Bytes()
		length := min(r.Span.End.Bytes(), f.Size) - start
		onFlash := min(r.OnFlash.Bytes(), length)
		x.Survives, x.OnFlash = min(x.Survives, lossesSurvived(r, devices)), x.OnFlash+onFlash
		x.MoreRanges = len(x.Ranges) == maxRanges
		if !x.MoreRanges {
			best := bestRating(why.Ratings, r.Span)
			x.Ranges = append(x.Ranges, api.Range{
				Offset: start, Length: length, Devices: r.Devices(), Cached: r.Cached, OnFlash: onFlash, RAID: r.RAID.String(),
				Whole: r.Whole, Value: best.Value, Threshold: best.Bar, Met: best.Value > best.Bar,
			})
		}
		return ctx.Err() == nil
	})
	return x, why.Use, cmp.Or(err, ctx.Err())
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
