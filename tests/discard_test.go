package tests

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// allocated returns what du would say of an image.
func (p *pool) allocated(name string) int64 {
	p.t.Helper()
	var st unix.Stat_t
	must(p.t, unix.Stat(p.image(name), &st))
	return st.Blocks * 512
}

func TestFreedSpaceIsPunchedOutOfImages(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M", "b,size=128M,class=hdd,layout=log").mount()
	kept := p.write("kept", mib)
	within := func(size int64) bool { return p.allocated("a") < size && p.allocated("b") < size }
	if !within(12 * mib) {
		t.Errorf("the probe has left %d bytes", p.allocated("a"))
	}
	for _, then := range []func(){
		func() { eventually(t, "the images to shrink", func() bool { return within(12 * mib) }) },
		func() { p.ok("scrub", "tank") },
		p.umount,
	} {
		p.write("large", 40*mib)
		if p.remount(); within(40 * mib) {
			t.Fatal("the file takes no space")
		}
		must(t, os.Remove(p.path("large")))
		if then(); !within(12 * mib) {
			t.Fatalf("the images still take %d and %d bytes", p.allocated("a"), p.allocated("b"))
		}
	}
	p.mount().verify("kept", kept)
}
