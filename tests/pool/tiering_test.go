package pool

import (
	"slices"
	"testing"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/plugins"
)

func TestSmallFilesTravelToABucketInBatches(t *testing.T) {
	t.Parallel()
	const blocks = 8
	m := newModel(simpool.New(t, simpool.Config{Bare: true}, "none", ssdAndBucket()...), 0)
	for range 1400 {
		m.stream(blocks, "")
	}
	m.Must(m.checkpoint())
	engine, err := plugins.Open(m.Pool, plugins.Options{Manual: true})
	m.Must(err)
	m.Must(engine.Set(map[string]string{"headroom": "50%"}))
	run := func() (sunk []file.ID, requests int) {
		requests = m.requestsOf(func() {
			_, err := engine.Run(t.Context(), false, nil)
			m.Must(err)
		})
		return slices.DeleteFunc(m.live(), func(id file.ID) bool {
			on, err := m.Pool.GetAttr(id, file.DevicesKey)
			m.Must(err)
			return string(on) != "d1"
		}), requests
	}
	sunk, requests := run()
	if len(sunk) < 300 || requests > len(sunk)/10 {
		t.Fatalf("%d files sank in %d requests", len(sunk), requests)
	}

	hot := sunk[:200]
	for _, id := range hot {
		engine.ObserveUses([]file.Use{{File: id, Size: blocks * file.BlockSize, Read: file.Traffic{Requests: 9, Bytes: 9 * file.BlockSize, Seeks: 9}}})
	}
	sunk, requests = run()
	if slices.ContainsFunc(hot, func(id file.ID) bool { return slices.Contains(sunk, id) }) || requests > len(hot)/4 {
		t.Errorf("after %d requests, the bucket has %v", requests, sunk[:min(len(sunk), 10)])
	}
	m.Must(engine.Close())
	m.verify()
	m.Check()
}

func TestShortReadsLeaveTheDiskOfAMirrorAlone(t *testing.T) {
	t.Parallel()
	specs := simpool.Mixed(128, 128)
	specs[1].Layout = "extent" // which streams well
	m := newModel(simpool.New(t, simpool.Config{}, "mirror", specs...), 0)
	for range 300 {
		m.stream(1, "")
	}
	m.Reopen()
	before := m.Disks[1].Counts().Reads
	if m.verify(); m.Disks[1].Counts().Reads != before {
		t.Errorf("the disk had %d reads", m.Disks[1].Counts().Reads-before)
	}
	m.Check()
}
