package object_test

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"loris/file"
	"loris/internal/s3test"
	"loris/physical/object"
	"loris/physical/object/s3"
)

// BenchmarkStream compares one reader of a module with a plain parallel download.
func BenchmarkStream(b *testing.B) {
	const size = 512 * mib
	server := s3test.Start(b)
	r := newRig(b, object.DefaultSize, func() object.Store { return s3.New(server.Config("p")) })
	data, store := file.Split(content(0, 8*mib)), s3.New(server.Config("q"))
	r.put(0, 0)
	for at := file.Block(0); at < size; at += 8 * mib {
		r.must(r.Apply([]file.Change{file.WriteBlocks(fileID(0), at, data)}))
		r.must(store.Put(fmt.Sprint(at), content(0, 8*mib)))
	}
	r.reopen()
	server.SetFaults(s3test.Faults{Delay: 50 * time.Millisecond})
	for b.Loop() {
		var g errgroup.Group
		start := time.Now()
		for w := range file.Block(10) {
			g.Go(func() (err error) {
				buf := make([]byte, 8<<20)
				for at := w * 8 * mib; at < size && err == nil; at += 80 * mib {
					_, err = store.Get(fmt.Sprint(at), 0, buf)
				}
				return err
			})
		}
		r.must(g.Wait())
		plain := time.Since(start)
		r.restart()
		start, n := time.Now(), server.Requests()
		for at := file.Block(0); at < size; at += mib {
			r.must(r.Read(fileID(0), at, data[:mib], file.Requested))
		}
		b.Log(plain, time.Since(start), server.Requests()-n)
	}
}
