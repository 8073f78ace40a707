package tests

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// downloadsAndLibrary returns a pool of two disks, with a folder that has no redundancy
// and one that is mirrored.
func downloadsAndLibrary(t *testing.T) *pool {
	t.Helper()
	p := newPool(t, "a,size=128M,class=hdd", "b,size=128M,class=hdd").mount()
	for name, level := range map[string]string{"downloads": "none", "library": "mirror"} {
		must(t, os.Mkdir(p.path(name), 0o755))
		p.ok("policy", "set", p.path(name), "raid="+level)
	}
	return p
}

// survivesEitherDisk unmounts, and reads some files without each disk in turn.
func (p *pool) survivesEitherDisk(files map[string][]byte) {
	p.t.Helper()
	p.umount()
	for _, disk := range []string{"a", "b"} {
		p.unplug(disk)
		p.mount("-o", "ro")
		for name, data := range files {
			p.verify(name, data)
		}
		p.umount()
		p.plug(disk)
	}
}

type moveStatus struct {
	Pending int    `json:"pending_files"`
	Stalled string `json:"stalled"`
	Next    string `json:"next_step"`
}

func TestWhatIsMovedIntoAMirroredFolderSurvivesEitherDisk(t *testing.T) {
	p := downloadsAndLibrary(t)
	files := map[string][]byte{}
	for _, name := range []string{"moved", "linked", "album/one", "album/disc/two"} {
		files["library/"+name] = p.write("downloads/"+name, 2*mib)
	}
	p.ok("sync", "tank")
	p.run("mv", "mnt/downloads/moved", "mnt/downloads/album", "mnt/library")
	p.run("ln", "mnt/downloads/linked", "mnt/library")
	p.ok("tier", "run", "tank")
	p.survivesEitherDisk(files)
}

func TestAMoveWithoutRoomShowsInStatusUntilThereIsRoom(t *testing.T) {
	for _, way := range []string{"by itself", "unmounted"} {
		t.Run(way, func(t *testing.T) {
			p := downloadsAndLibrary(t)
			files := map[string][]byte{"library/album/film": p.write("downloads/album/film", 16*mib)}
			p.ok("sync", "tank")
			var room unix.Statfs_t
			must(t, unix.Statfs(p.path("downloads"), &room))
			p.run("fallocate", "-l", fmt.Sprint(int64(room.Bavail)*room.Bsize-6*mib), "mnt/downloads/filler")
			p.ok("sync", "tank")
			p.run("mv", "mnt/downloads/album", "mnt/library")
			status := func() moveStatus { return jsonOf[moveStatus](p, 0, "status", "tank") }
			eventually(t, "status to tell", func() bool { return status().Stalled != "" })
			p.umount()
			st := status()
			mentions(t, st.Stalled+st.Next, "no space", "/library/album", "Delete files or add a device")
			p.ok("check", "tank")

			if way == "by itself" {
				p.mount()
				must(t, os.Remove(p.path("downloads/filler")))
				eventually(t, "the work to end", func() bool { return status() == moveStatus{} })
			} else {
				p.ok("device", "add", "tank", "c,size=256M,class=hdd")
				p.ok("scrub", "tank")
				if st := status(); st != (moveStatus{}) {
					t.Fatalf("after the step that status advised, it says %+v", st)
				}
				p.mount()
			}
			if level := p.xattr("library/album/film", "raid"); !strings.HasPrefix(level, "mirror") {
				t.Errorf("the film has the level %s", level)
			}
			p.survivesEitherDisk(files)
		})
	}
}
