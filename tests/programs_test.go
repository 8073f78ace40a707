package tests

import (
	"os"
	"strconv"
	"strings"
	"testing"
)

// mixed is an SSD and two disks, with one of each layout.
func mixed(disks string) []string {
	return []string{"ssd,class=ssd,size=128M", "hdd1,class=hdd,size=" + disks, "hdd2,class=hdd,size=" + disks}
}

func (p *pool) shell(script string) string {
	p.t.Helper()
	return p.run("bash", "-euo", "pipefail", "-c", script)
}

// listing describes a tree in all that a copy should keep.
func (p *pool) listing(dir string) string {
	p.t.Helper()
	return p.shell("cd " + dir + `; find . -type d -printf '%p %m %U %G %T@\n' -o -printf '%p %y %m %U %G %T@ %s %l\n' | sort`)
}

func TestGoSourceTreeSurvivesRemountAndImport(t *testing.T) {
	p := newPool(t, mixed("512M")...).mount()
	source := strings.TrimSpace(p.shell(`realpath "$(go env GOROOT)/src"`))
	p.run("cp", "-a", source, p.path("src"))
	want := p.listing(p.path("src"))
	if os.Geteuid() == 0 && want != p.listing(source) {
		t.Fatal("the copy has other attributes than the original")
	}
	for _, disturb := range []func(){func() {}, func() { p.forget("hdd2", "ssd", "hdd1") }} {
		p.umount()
		disturb()
		p.mount()
		p.run("diff", "-r", "--no-dereference", source, p.path("src"))
		if p.listing(p.path("src")) != want {
			t.Fatal("attributes have changed")
		}
	}
}

func TestGoSourceTreeShrinksUnderZstd(t *testing.T) {
	p := newPool(t, "a,class=ssd,size=512M").mount()
	source := strings.TrimSpace(p.shell(`realpath "$(go env GOROOT)/src"`))
	must(t, setXattr(p.mnt, "user.loris.compress", "zstd"))
	empty := p.used()
	p.run("cp", "-a", source, p.path("src"))
	// Without compression, each file takes its size in whole blocks.
	var plain int64
	for size := range strings.FieldsSeq(p.run("find", source, "-type", "f", "-printf", "%s\n")) {
		n, err := strconv.ParseInt(size, 10, 64)
		must(t, err)
		plain += (n + 4095) &^ 4095
	}
	eventually(t, "du to show the saving", func() bool { return p.du("src") < plain*2/3 })
	p.remount()
	p.run("diff", "-r", "--no-dereference", source, p.path("src"))
	t.Logf("the files have %d MiB of blocks; du shows %d MiB, and the device holds %d MiB", plain>>20, p.du("src")>>20, (p.used()-empty)>>20)
	if used := p.used() - empty; used > plain*3/4 {
		t.Errorf("%d bytes of blocks take %d", plain, used)
	}
}

func TestGitGoAndRsync(t *testing.T) {
	p := newPool(t, mixed("256M")...).mount()
	p.run("rsync", "--version")
	p.shell(`
		mkdir mnt/repo; cd mnt/repo
		cp -rL --no-preserve=mode "$(go env GOROOT)/src/text" .
		git() { command git -c user.name=test -c user.email=test@example.invalid "$@"; }
		git init -q; git add .; git commit -qm one
		printf 'module hello\n' >go.mod
		printf 'package main\nfunc main() { println("hello") }\n' >main.go
		git add .; git commit -qm two; git gc -q
		GOTMPDIR=$PWD go build -o hello .
		ln hello linked; ln -s hello symlinked; truncate -s 50M sparse`)
	must(t, setXattr(p.path("repo/hello"), "user.note", "kept"))
	p.remount()
	mentions(t, p.shell(`cd mnt/repo; git fsck --full --strict; ./hello`), "hello")
	if changes := p.shell(`rsync -aHAX mnt/repo/ mnt/copy/; rsync -aHAXcni mnt/repo/ mnt/copy/`); changes != "" {
		t.Errorf("after rsync, the copy differs:\n%s", changes)
	}
	if inodes := strings.Fields(p.shell(`stat -c %i mnt/copy/hello mnt/copy/linked`)); inodes[0] != inodes[1] {
		t.Error("rsync lost a hard link")
	}
}
