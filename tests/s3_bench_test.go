package tests

import (
	"fmt"
	"io"
	"os"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"loris/internal/lib/s3"
	"loris/internal/testrig/s3test"
)

const (
	latency                                 = 50 * time.Millisecond
	streamSize, streamPart, streamDownloads = 1 << 30, 8 << 20, 10
)

// BenchmarkBucketStream reads a file through a fresh mount, and downloads as much
// in parts of 8 MiB, ten at a time, as the AWS command line does. At the longer
// delay, the processors are not the limit.
func BenchmarkBucketStream(b *testing.B) {
	c := newCloud(b)
	p := newPool(b, small("a"), c.word("cold"), "--raid", "none").mount()
	p.ok("policy", "set", p.mnt, "tier=remote")
	plain := s3.New(c.Config("plain"))
	data := p.write("large", streamSize)
	for at := 0; at < streamSize; at += streamPart {
		must(b, plain.Put(fmt.Sprint(at), data[at:at+streamPart]))
	}
	// The server's disk must not still be busy with the uploads.
	p.remount()
	syscall.Sync()
	for _, delay := range []time.Duration{latency, 4 * latency} {
		c.SetFaults(s3test.Faults{Delay: delay})
		b.Run(delay.String(), func(b *testing.B) { compareStreams(b, c, p, plain, data) })
	}
}

func compareStreams(b *testing.B, c cloud, p *pool, plain *s3.Bucket, data []byte) {
	var download, stream time.Duration
	var requests int
	for b.Loop() {
		p.remount()
		var workers errgroup.Group
		start := time.Now()
		for first := range streamDownloads {
			workers.Go(func() (err error) {
				for at := first * streamPart; at < streamSize && err == nil; at += streamDownloads * streamPart {
					_, err = plain.Get(fmt.Sprint(at), 0, data[first*streamPart:][:streamPart])
				}
				return err
			})
		}
		must(b, workers.Wait())
		plainTime := time.Since(start)

		start, requests = time.Now(), requests-c.Requests()
		f, err := os.Open(p.path("large"))
		must(b, err)
		_, err = io.CopyBuffer(struct{ io.Writer }{io.Discard}, struct{ io.Reader }{f}, data[:1<<20])
		b.Logf("the download took %v, and the mount %v", plainTime, time.Since(start))
		download, stream, requests = download+plainTime, stream+time.Since(start), requests+c.Requests()
		must(b, err)
		must(b, f.Close())
	}
	b.ReportMetric(float64(b.N*streamSize)/1e6/download.Seconds(), "plain-MB/s")
	b.ReportMetric(float64(b.N*streamSize)/1e6/stream.Seconds(), "loris-MB/s")
	b.ReportMetric(float64(requests/b.N), "requests")
	b.ReportMetric(100*download.Seconds()/stream.Seconds(), "%")
}

// BenchmarkBucketSmallFiles moves 10,000 files to a bucket and back, by their policy.
func BenchmarkBucketSmallFiles(b *testing.B) {
	c := newCloud(b)
	p := newPool(b, "a,size=512M,class=ssd", c.word("cold"), "--raid", "none").mount()
	for i := range 10000 {
		p.write(fmt.Sprintf("files/%d/%d", i/100, i), 1+i*7919%(16<<10))
	}
	c.SetFaults(s3test.Faults{Delay: latency})
	for b.Loop() {
		for _, to := range []string{"cold", "a"} {
			p.remount()
			before := c.Requests()
			p.ok("policy", "set", p.path("files"), "tier="+to, "--recursive")
			p.ok("tier", "run", "tank")
			if p.remount(); p.xattr("files/99/9999", "devices") != to {
				b.Fatal("a file has not moved to", to)
			}
			b.ReportMetric(float64(c.Requests()-before), "requests-to-"+to)
		}
	}
}
