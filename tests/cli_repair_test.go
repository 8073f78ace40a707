package tests

import (
	"bytes"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

type repairReport struct {
	DryRun   bool `json:"dry_run"`
	Finished bool
	Losses   []struct{ Volume, Path, What string }
}

// names reports whether a loss is that of a path, or of a folder above it.
func (r repairReport) names(name string) bool {
	for _, loss := range r.Losses {
		if loss.Path != "" && strings.HasPrefix(name+"/", strings.TrimSuffix(loss.Path, "/")+"/") {
			return true
		}
	}
	return false
}

// spoilEverywhere damages each block of some images that holds a marker.
func (p *pool) spoilEverywhere(marker string, names ...string) {
	p.t.Helper()
	for _, name := range names {
		image, err := os.ReadFile(p.image(name))
		must(p.t, err)
		if !bytes.Contains(image, []byte(marker)) {
			p.t.Fatalf("%s does not hold %q", name, marker)
		}
		for at := 0; bytes.Contains(image[at:], []byte(marker)); at++ {
			at += bytes.Index(image[at:], []byte(marker))
			p.patchImage(name, int64(at), []byte{marker[0] ^ 1})
		}
	}
}

// markFile gives a file an xattr by which its page of the index can be found.
func (p *pool) markFile(name string) (marker string) {
	marker = "the index page of " + name
	must(p.t, unix.Setxattr(p.path(name), "user.marker", []byte(marker), 0))
	return marker
}

// writeFolders writes enough small files to fill several pages of the index.
func (p *pool) writeFolders() map[string][]byte {
	files := map[string][]byte{}
	for i := range 300 {
		name := fmt.Sprintf("/d%d/f%d", i/100, i%100)
		files[name] = p.write(name, 5000)
	}
	return files
}

func (p *pool) stateFolder() string {
	return p.run("find", p.home, "-type", "f", "-exec", "cksum", "{}", "+")
}

func TestRepairLeavesASoundPoolAlone(t *testing.T) {
	t.Parallel()
	p, data := mirrored(t)
	p.ok("snapshot", "create", "tank@first")
	check := p.unchanged("a", "b")
	mentions(t, p.ok("repair", "tank", "--dry-run"), "Nothing is lost")
	check()
	if done := jsonOf[repairReport](p, 0, "repair", "tank"); !done.Finished || done.DryRun || len(done.Losses) > 0 {
		t.Errorf("%+v", done)
	}
	check()
	p.mount().verify("file", data)
	mentions(t, p.fails(1, "repair", "tank"), "mounted", "loris umount")
}

func TestRepairGivesUpAPageOfTheIndex(t *testing.T) {
	for _, victim := range []string{"/d1/f50", "/d1", "/"} {
		t.Run(victim, func(t *testing.T) {
			t.Parallel()
			p := newPool(t, small("a"), small("b")).mount()
			files, marker := p.writeFolders(), p.markFile(victim)
			p.umount()
			p.spoilEverywhere(marker, "a", "b")
			mentions(t, p.fails(1, "check", "tank"), "loris repair tank")
			if victim == "/" {
				mentions(t, p.fails(1, "mount", "tank", "mnt"), "loris repair tank")
			}

			check, state := p.unchanged("a", "b"), p.stateFolder()
			foreseen := jsonOf[repairReport](p, 1, "repair", "tank", "--dry-run")
			check()
			if p.stateFolder() != state {
				t.Error("the dry run changed the state folder")
			}
			done := jsonOf[repairReport](p, 0, "repair", "tank")
			if !done.names(victim) || !slices.Equal(done.Losses, foreseen.Losses) {
				t.Errorf("the repair lost %+v, and the dry run %+v", done.Losses, foreseen.Losses)
			}
			p.ok("check", "tank")
			p.ok("repair", "tank", "--dry-run")

			p.mount().expectNamedLosses(files, done)
			p.verify("added", p.write("added", mib))
		})
	}
}

// expectNamedLosses wants each file intact or named, and most of them intact somewhere.
func (p *pool) expectNamedLosses(files map[string][]byte, done repairReport) {
	p.t.Helper()
	kept := 0
	for name, want := range files {
		got, err := os.ReadFile(p.path(name))
		if err == nil && bytes.HasPrefix(got, want) {
			kept++
		} else if !done.names(name) {
			p.t.Errorf("%s is lost (%v), but is not among %+v", name, err, done.Losses)
		}
	}
	for _, loss := range done.Losses {
		if path.Dir(loss.Path) == "/lost+found" {
			kept += strings.Count(p.run("find", p.path(loss.Path), "-type", "f", "-size", "+1"), "\n")
		}
	}
	if kept < len(files)/2 {
		p.t.Errorf("only %d of %d files are left", kept, len(files))
	}
}

func TestRepairTurnsLostDataIntoHoles(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount()
	mended, doomed := p.write("mended", mib), p.write("folder/doomed", 3*mib)
	p.umount()
	p.spoil("a", mended)
	p.spoil("a", doomed)
	p.spoil("b", doomed)
	said := p.ok("repair", "tank")
	mentions(t, said, "/folder/doomed: ", "The pool is repaired")
	if strings.Contains(said, "/mended") {
		t.Errorf("a file with a good copy is given up: %s", said)
	}
	p.ok("check", "tank")
	p.mount().verify("mended", mended)
	got, err := os.ReadFile(p.path("folder/doomed"))
	must(t, err)
	if len(got) != len(doomed) || !bytes.Equal(got[:4096], make([]byte, 4096)) || !bytes.Equal(got[mib:], doomed[mib:]) {
		t.Error("the file is not what it was with a hole at its start")
	}
}

func TestRepairWaitsForAMissingDevice(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount()
	files, marker := p.writeFolders(), p.markFile("/d1/f50")
	p.umount()
	p.spoilEverywhere(marker, "a")
	p.unplug("b")
	check := p.unchanged("a")
	mentions(t, p.fails(1, "repair", "tank"), "back", "loris repair tank --force")
	check()

	done := jsonOf[repairReport](p, 0, "repair", "tank", "--force")
	p.ok("device", "replace", "tank", "b", small("c"))
	p.mount().expectNamedLosses(files, done)
	p.expectState("online")
}

func TestRepairKeepsADamagedSnapshot(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount()
	files, marker := p.writeFolders(), p.markFile("/d1/f50")
	p.ok("snapshot", "create", "tank@first")
	p.umount()
	p.spoilEverywhere(marker, "a", "b")
	mentions(t, p.ok("repair", "tank"), "snapshot tank/main@first is damaged")
	mentions(t, p.ok("check", "tank"), "No problems", "loris snapshot destroy tank/main@first")
	p.ok("repair", "tank", "--dry-run")
	p.mount().verify(".snapshots/first/d0/f0", files["/d0/f0"])
	p.ok("snapshot", "destroy", "tank/main@first")
}
