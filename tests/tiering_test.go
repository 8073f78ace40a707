package tests

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
)

// use reads or writes a file as a program of its kind would.
func (p *pool) use(name string, r *rand.Rand) {
	p.t.Helper()
	size := p.stat(name).Size
	must(p.t, withFile(p.path(name), os.O_RDWR, func(f *os.File) error {
		for _, write := range []bool{false, true} {
			if !strings.Contains(name, map[bool]string{false: "read", true: "write"}[write]) {
				continue
			}
			buf := make([]byte, min(size, 128<<10))
			for i := int64(0); i < size/int64(len(buf)); i++ {
				at, part, err := i*int64(len(buf)), buf, error(nil)
				if strings.HasSuffix(name, "random") {
					at, part = r.Int64N(size/4096)*4096, buf[:4096]
				}
				if write {
					_, err = f.WriteAt(part, at)
				} else {
					_, err = f.ReadAt(part, at)
				}
				must(p.t, err)
			}
		}
		return nil
	}))
}

func TestEachKindOfFileFindsItsDevice(t *testing.T) {
	// These speeds give the four lists of the Loris paper's Table 1.
	p := newPool(t, "--raid", "none", "ssd,size=256M,speeds=100/70/20000/3000",
		"reader,size=256M,layout=extent,speeds=160/130/170/150", "writer,size=256M,layout=log,speeds=130/155/120/9000").mount()
	p.ok("tier", "set", "tank", "policy=rank")
	homes := map[string]string{
		"small-read": "ssd", "small-write": "writer", "small-readwrite": "ssd",
		"large-read-sequential": "reader", "large-read-random": "ssd",
		"large-write-sequential": "writer", "large-write-random": "writer",
		"large-readwrite-sequential": "writer", "large-readwrite-random": "ssd",
	}
	for kind, home := range homes {
		p.write(kind, map[bool]int{true: 16 << 10, false: 16 * mib}[strings.HasPrefix(kind, "small")])
		p.ok("migrate", p.path(kind), "--to", map[string]string{"ssd": "reader", "reader": "writer", "writer": "ssd"}[home])
	}
	r := rand.New(rand.NewPCG(1, 1))
	for range 4 {
		p.remount()
		for kind := range homes {
			p.use(kind, r)
		}
	}
	p.ok("tier", "run", "tank")
	p.remount()
	for kind, home := range homes {
		if got := p.xattr(kind, "type") + " on " + p.xattr(kind, "devices"); got != kind+" on "+home {
			t.Errorf("%s is %s, not on %s:\n%s", kind, got, home, p.ok("explain", p.path(kind)))
		}
	}
}

func TestTieringRunsByItself(t *testing.T) {
	p := unmirrored(t, "256M")
	for i := range 16 {
		p.write(fmt.Sprint("cold", i), 9*mib)
	}
	p.ok("tier", "set", "tank", "interval=2s")
	const hot = "large-read-random"
	p.write(hot, 16*mib)
	p.ok("migrate", p.path(hot), "--to", "hdd1")
	r := rand.New(rand.NewPCG(1, 1))
	for range 4 {
		p.remount()
		for range 4 {
			p.use(hot, r)
		}
	}
	eventually(t, "the hot file to reach the SSD, and cold ones to leave headroom", func() bool {
		if !strings.Contains(p.xattr(hot, "devices"), "ssd") { // moved, or as a cached copy
			return false
		}
		ssd := p.status().device("ssd")
		return ssd.Used < ssd.Size*95/100
	})
}
