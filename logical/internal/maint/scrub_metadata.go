package maint

import (
	"context"
	"sync"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/metastore"
	"loris/logical/internal/txn"
	"loris/physical"
)

// devices scrubs the labels, the records and the modules' own structures, of all devices at once.
func (j *scrubJob) devices(ctx context.Context) (more bool, err error) {
	defer j.pace(ctx)()
	v := j.m.Devices.View()
	j.left &= v.Online
	var mu sync.Mutex
	devset.Together(j.left, func(n chunk.Device) {
		next, done := j.device(v.Device(n), j.modules[n])
		mu.Lock()
		defer mu.Unlock()
		j.count(done)
		j.modules[n] = next
		if next == nil {
			j.left &^= n.Set()
		}
	})
	if v.Where((*devset.DeviceView).Failed)&v.Online != 0 {
		err = j.m.Update(txn.Options{}, nil) // which faults them
	}
	return j.left != 0, err
}

// device does one step for a device, and notes its failure. The cursor begins and ends as nil.
func (j *scrubJob) device(d *devset.DeviceView, cursor []byte) (next []byte, done physical.Scrubbed) {
	if cursor == nil {
		labels, err := d.Member.Mend(true)
		d.Fail(err)
		done.Repaired = file.Block(labels)
	}
	step := j.module(d, cursor)
	return step.Next, physical.Scrubbed{Checked: step.Done.Checked, Repaired: done.Repaired + step.Done.Repaired}
}

func (j *scrubJob) module(d *devset.DeviceView, cursor []byte) *devset.Scrubbing {
	step := new(devset.Scrubbing)
	if d.Sweeps() {
		next, done, err := d.Module.Scrub(cursor)
		step.Done = done
		d.Fail(err)
		if err == nil {
			step.Next = next
		}
		return step
	}
	// Any other module takes one caller at a time, so it is scrubbed in its turn.
	_ = j.m.Update(txn.Options{}, func(tx *txn.Tx) error { // a failure stops the pool, and so the job
		if now := tx.Devices.View(); now.Has(d) && now.Online.Has(d.Number) {
			step = tx.Devices.StartScrub(d.Number, cursor)
		}
		return tx.Flush()
	})
	return step
}

// pages reads every copy of some pages of the index, and has the damaged ones written anew.
func (j *scrubJob) pages(ctx context.Context) (more bool, err error) {
	defer j.pace(ctx)()
	var pages []tree.Listed
	for more = true; more && len(pages) < j.m.Limits.WalkPages; more = j.page != nil {
		pages, j.page, err = j.m.Index.ListPages(pages, j.page)
		if err != nil {
			return false, err
		}
	}
	v, bad := j.m.Devices.View(), make([]file.Block, len(pages))
	var mu sync.Mutex
	devset.Together(v.Online, func(n chunk.Device) {
		checked, failed := j.readPages(v.Device(n), pages)
		mu.Lock()
		defer mu.Unlock()
		j.count(physical.Scrubbed{Checked: checked})
		for _, i := range failed {
			bad[i] += metastore.PageBlocks
		}
	})
	for i, page := range pages {
		if bad[i] == 0 || !j.m.Index.LoadPage(page) {
			continue
		}
		err := j.m.Update(txn.Options{}, func(tx *txn.Tx) error {
			if tx.Metadata.Rewrite(tx.Index, page) {
				j.count(physical.Scrubbed{Repaired: bad[i]})
			}
			return nil
		})
		if err != nil {
			return false, err
		}
	}
	return more, nil
}

// readPages reads a device's copies of some pages, and returns the index of the page for each bad one.
func (j *scrubJob) readPages(d *devset.DeviceView, pages []tree.Listed) (checked file.Block, failed []int) {
	var reads []devset.SpanRead
	var owners []int
	var buffers [][]byte
	for i, page := range pages {
		if !metastore.Named(page.Ref.Place).Has(d.Number) {
			continue
		}
		for _, in := range metastore.Files(page.Ref.Place) {
			buffer := make([]byte, tree.PageSize)
			reads = append(reads, devset.SpanRead{File: in, First: metastore.Span(page.Ref.Place).Start, Blocks: file.Split(buffer)})
			owners, buffers = append(owners, i), append(buffers, buffer)
		}
	}
	d.ReadInOrder(reads)
	for k, i := range owners {
		ref := pages[i].Ref
		if !ref.Matches(buffers[k]) && metastore.ReadCopy(j.m.Devices, d, reads[k].File, ref, buffers[k]) != nil {
			failed = append(failed, i)
		}
	}
	return file.Block(len(reads)) * metastore.PageBlocks, failed
}
