package tests

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

const release1Commit = "f21cdc5"

// release1 returns the binary of release 1. It is built from git's history, and cached.
func release1(t *testing.T) string {
	cache, err := os.UserCacheDir()
	must(t, err)
	dir := filepath.Join(cache, "loris", "release-"+release1Commit)
	binary := filepath.Join(dir, "loris")
	if _, err := os.Stat(binary); err == nil {
		return binary
	}
	if exec.Command("git", "cat-file", "-e", release1Commit).Run() != nil {
		unavailable(t, "git's history lacks release 1: run git fetch --unshallow")
	}
	must(t, os.MkdirAll(dir, 0o755))
	build := exec.Command("bash", "-ec", `set -o pipefail; source=$(mktemp -d -p "$1"); trap 'rm -rf "$source"' EXIT
		git -C .. archive "$2" | tar -x -C "$source"
		(cd "$source"; go build -buildvcs=false -o loris ./cmd/loris)
		mv "$source/loris" "$1/loris"`, "build", dir, release1Commit)
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building release 1: %v\n%s", err, output)
	}
	return binary
}

func (p *pool) format() int {
	return jsonOf[struct {
		Format int `json:"format"`
	}](p, 0, "status", "tank").Format
}

func TestAPoolOfFormat1GoesBackAndForthUntilItIsUpgraded(t *testing.T) {
	t.Parallel()
	p, old, files := noPool(t), release1(t), map[string][]byte{}
	// Each turn ends with a crash, so that the other release replays its log.
	turn := func(binary, name string, commands ...string) {
		p.binary = binary
		p.mount()
		for name, data := range files {
			p.verify(name, data)
		}
		files[name] = p.write(name, 3*mib)
		p.ok("snapshot", "create", "tank@"+name)
		for _, command := range commands {
			p.line(command)
		}
		files[name+"-logged"] = p.write(name+"-logged", 5000)
		p.run("sync", p.path(name+"-logged"))
		p.kill()
		p.ok("check", "tank")
	}
	p.binary = old
	p.line("create tank a,size=64M,class=ssd b,size=64M,class=hdd")
	turn("", "new", "device add tank c,size=64M,class=ssd", "policy set mnt/new raid=parity:2+1", "scrub tank")
	turn(old, "old", "snapshot destroy tank@new", "policy set mnt/new raid=mirror:3", "scrub tank")
	turn("", "newer", "device replace tank b d,size=64M,class=hdd")
	if format := p.format(); format != 1 {
		t.Fatalf("the pool has format %d", format)
	}
	turn(old, "older")

	p.binary = ""
	p.unplug("d")
	mentions(t, p.fails(1, "upgrade", "tank"), "every device must be online", "d is not")
	p.plug("d")
	turn("", "upgraded", "upgrade tank")
	mentions(t, p.ok("upgrade", "tank"), "format 2 already")

	p.binary = old
	mentions(t, p.fails(1, "mount", "tank", p.mnt), "newer Loris")
	must(t, os.RemoveAll(p.home))
	mentions(t, p.fails(1, "import", "a", "c", "d"), "newer Loris")
	p.binary = ""
	p.ok("import", "a", "c", "d")
	turn("", "last")
}
