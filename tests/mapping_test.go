package tests

import (
	"bytes"
	"os"
	"slices"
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

func TestMappedStoresThatFindNoRoomAreListedAsLost(t *testing.T) {
	for _, lack := range []string{"space", "quota"} {
		t.Run(lack, func(t *testing.T) {
			p := newPool(t, "a,size=64M,class=ssd", "b,size=64M,class=ssd").mount()
			kept, size := p.write("kept", mib), 64*mib
			if lack == "quota" {
				p.ok("volume", "set", "tank", "--quota", "4M")
				size = 8 * mib
			}
			mapped := p.mapFile("download", size)
			copy(mapped, bytes.Repeat([]byte("data"), size/4))
			must(t, unix.Munmap(mapped)) // which reports nothing
			p.fails(1, "sync", "tank")
			daemon := p.daemon
			p.remount()
			mentions(t, daemon.stderr.String(), "stored through a mapping is lost", "path=/download")
			if lost := p.status().LostFiles; !slices.Equal(lost, []string{"/download"}) {
				t.Errorf("status lists %q as lost", lost)
			}
			p.verify("kept", kept)
			must(t, os.Truncate(p.path("download"), 0))
			if lost := p.status().LostFiles; len(lost) > 0 {
				t.Errorf("after the truncation, status lists %q as lost", lost)
			}
		})
	}
}
