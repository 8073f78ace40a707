package tests

import (
	"bytes"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestACloneInAnotherVolumeHasWhatWasStoredThroughAMapping(t *testing.T) {
	p := newPool(t, "a,size=128M,class=ssd").mount()
	p.ok("volume", "create", "tank/other")
	must(t, os.Mkdir(p.image("other"), 0o755))
	p.ok("mount", "tank/other", "other")
	defer p.ok("umount", "other")
	want := bytes.Repeat([]byte("data"), mib/4)
	p.write("f", len(want))
	mapped := p.mapFile("f", len(want))
	copy(mapped, want)
	p.ok("clone", "mnt/f", "other/copy")
	must(t, unix.Munmap(mapped))
	p.verify("../other/copy", want)
}
