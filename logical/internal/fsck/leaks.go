package fsck

import (
	"context"
	"errors"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/index"
	"loris/logical/internal/metastore"
)

// leaks finds blocks in the modules that nothing names.
func (c *checker) leaks() (err error) {
	for n := range c.view.Online.All() {
		d, leaked := c.view.Device(n), file.Block(0)
		pages, pagesErr := metastore.PagesOn(c.index, n)
		if pagesErr == nil && !d.StalePages {
			pagesErr = pages.Stale(d, func(_ file.ID, span file.Span) { leaked += span.Len() })
		}
		rowsErr := unnamedRows(c.ctx, c.index, d, func(region chunk.Region, rows chunk.Bits) error {
			known, err := c.index.HasDirtyRegion(n, region)
			if !known {
				leaked += rows.Count()
			}
			return err
		})
		err = errors.Join(err, pagesErr, rowsErr)
		if leaked > 0 {
			c.problem("device %s has leaked %s", d.Name, size(leaked))
		}
	}
	return err
}

// unnamedRows visits the rows on a device that no placement names.
func unnamedRows(ctx context.Context, x *index.Index, d *devset.DeviceView, visit func(chunk.Region, chunk.Bits) error) error {
	return d.Files(func(physical file.ID) error {
		if physical.Volume == devset.IndexFile().Volume {
			return nil
		}
		return d.Runs(physical, file.Whole(), func(run file.Span) error {
			for at, end := chunk.Cover(run); at < end; at++ {
				id, _ := chunk.Region{File: physical, Chunk: at}.Original()
				pl, err := x.Placement(id)
				rows := at.Within(run)
				if pl != nil {
					rows = rows.Minus(pl.HeldIn(physical, d.Number))
				}
				if err == nil && !rows.Empty() {
					err = visit(chunk.Region{File: physical, Chunk: at}, rows)
				}
				if err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	})
}
