package tests

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sys/unix"
)

func TestSIGTERMWithSeveralMountsAndOpenFiles(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	p.line("volume create tank/busy")
	p.line("volume create tank/idle")
	busy, idle, daemon := p.mountAt("busy", "tank/busy"), p.mountAt("idle", "tank/idle"), p.daemon
	first, second := p.write("file", mib), idle.write("other", mib)
	held, err := os.Create(busy.path("open"))
	must(t, err)
	_, err = held.WriteString("before, ")
	must(t, err)

	must(t, daemon.Process.Signal(syscall.SIGTERM))
	eventually(t, "the free mounts to end", func() bool { return !p.mounted() && !idle.mounted() })
	_, err = held.WriteString("and after")
	must(t, errors.Join(err, held.Close()))
	if p.awaitDaemon(); busy.mounted() {
		t.Fatal("a mount is left")
	}
	mentions(t, daemon.stderr.String(), `until the mount is free" pool=tank dir=`+busy.mnt, "name=tank/idle", "msg=closed")
	p.line("check tank")
	p.mount().verify("file", first)
	p.mountAt("idle", "tank/idle").verify("other", second)
	p.mountAt("busy", "tank/busy").verify("open", []byte("before, and after"))
}

// The devices come back under names that the pool has never seen. Only the test's own
// links are searched.
func TestDevicesAreFoundUnderNewNames(t *testing.T) {
	p := noPool(t)
	if unix.Access("/dev/loop-control", unix.W_OK) != nil || os.Geteuid() != 0 {
		unavailable(t, "cannot make loop devices")
	}
	must(t, os.Mkdir(p.image("dev"), 0o755))
	t.Setenv("LORIS_SEARCH", p.image("dev/*"))
	loops := map[string]string{}
	attach := func(image, name string) {
		loops[name] = strings.TrimSpace(p.run("losetup", "--find", "--show", image))
		must(t, os.Symlink(loops[name], p.image("dev/"+name)))
	}
	remove := func(name string) {
		p.run("losetup", "--detach", loops[name])
		must(t, os.Remove(p.image("dev/"+name)))
		delete(loops, name)
	}
	t.Cleanup(func() {
		for name := range loops {
			remove(name)
		}
	})
	for _, image := range []string{"a", "b", "stranger"} {
		p.blankImage(image, 64*mib)
		attach(image, "sd"+image)
	}
	p.line("create other dev/sdstranger,class=ssd")
	p.line("create tank dev/sda,name=a,class=ssd dev/sdb,name=b,class=ssd")
	data := p.mount().write("file", mib)
	p.umount()
	remove("sda")
	remove("sdb")
	attach("b", "sdx")
	attach("a", "sdy")
	daemon := p.mount().daemon
	if status := p.expectState("online"); status.device("a").Path != p.image("dev/sdy") || status.device("b").Path != p.image("dev/sdx") {
		t.Errorf("%+v", status)
	}
	p.verify("file", data)
	p.umount()
	mentions(t, daemon.stderr.String(), `msg="device has a new path" pool=tank device=a path=`+p.image("dev/sdy"))

	// Nobody can tell a device from its copy, so neither is taken.
	remove("sdx")
	p.copyImage("b", "copy")
	attach("b", "sdm")
	attach("copy", "sdn")
	untouched := p.unchanged("b", "copy", "stranger")
	p.mount().write("more", mib)
	p.refuses(1, "device online tank", "b is still missing")
	untouched()
	remove("sdn")
	p.line("device online tank")
	p.expectState("online")
	p.umount()
	p.line("check tank")
}

func TestAdviceOnErrorsEndsWithAScrub(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount()
	files := [][]byte{p.write("first", mib), p.write("second", mib)}
	p.umount()
	p.spoil("a", files[0])
	p.spoil("b", files[0][mib/2:])
	daemon := p.mount().daemon
	p.verify("first", files[0])
	mentions(t, p.line("status tank"), "has had errors", "loris scrub tank\n")
	p.line("scrub tank")
	p.umount()
	mentions(t, daemon.stderr.String(), `msg="a read met a bad copy" pool=tank device=`, "path=/first\n", `msg="scrub finished"`)
	if text := p.line("status tank"); strings.Contains(text, "Next step") || !strings.Contains(text, "The last scrub") {
		t.Error(text)
	}
	p.spoil("b", files[1])
	mentions(t, p.line("scrub tank"), "b keeps having errors")
	mentions(t, p.status().Next, "loris device replace tank b")
	if p.line("scrub tank"); p.status().Next != "" {
		t.Error(p.status().Next)
	}
}

func TestAdviceOnRoom(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	p.fillUp("file")
	mentions(t, p.status().Next, "nearly full", "loris device add tank")
	must(t, os.Truncate(p.path("file"), 10*mib))
	p.line("volume set tank/main --quota 11M")
	mentions(t, p.status().Next, "loris volume set tank/main --quota")
	if p.line("volume set tank/main --quota none"); p.status().Next != "" {
		t.Error(p.status().Next)
	}
}

func TestEveryCommandShowsNamesAsText(t *testing.T) {
	t.Parallel()
	p := newPool(t, "--raid", "none", small("a"), "b,size=64M,class=hdd")
	p.mnt = p.image(awkward)
	must(t, os.Mkdir(p.mnt, 0o755))
	p.ok("tier", "set", "tank", "writes=0") // or a cached copy would make up for the damage below
	name := awkward + "-read-random"
	path, data := p.path(name), p.mount().write(name, 8*mib)
	p.ok("migrate", path, "--to", "b")
	for range 3 {
		p.remount()
		p.use(name, rand.New(rand.NewPCG(1, 1)))
	}
	p.remount()
	isText := func(what, output string) {
		t.Helper()
		if !strings.Contains(output, "onerror") || !utf8.ValidString(output) || strings.Contains(output, "[2J\n") ||
			strings.ContainsFunc(output, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
			t.Errorf("%s shows the name raw, or not at all: %q", what, output)
		}
	}
	shows := func(code int, args ...string) {
		t.Helper()
		stdout, stderr := p.exits(code, args...)
		isText(fmt.Sprintf("%q", args), stdout+stderr)
	}
	reports := func(code int, args ...string) {
		t.Helper()
		shows(code, args...)
		isText(fmt.Sprintf("the JSON of %q", args), string(jsonOf[json.RawMessage](p, code, args...)))
	}
	for _, line := range []string{"list", "status tank", "volume list tank", "top tank", "tier run tank --dry-run", "report tank --output page.html --json"} {
		reports(0, strings.Fields(line)...)
	}
	reports(0, "explain", path)
	reports(0, "policy", "get", path)
	for _, args := range [][]string{
		{"explain", path + "x"}, {"policy", "get", path + "x"}, {"policy", "set", path, "raid=mirror:3"}, {"migrate", p.mnt, "--to", "a"},
		{"clone", path, path}, {"mount", "tank", "mnt"}, {"mount", "tank", p.mnt}, {"mount", "tank", path + "x"}, {"umount", path},
		{"check", "tank"}, {"report", "tank", "--output", path + "x/y"}, {"tier", "replay", p.mnt}, {"plan", path + "x"},
	} {
		shows(1, args...)
	}

	p.ok("policy", "set", path, "tier=b")
	p.umount()
	p.spoil("b", data)
	daemon := p.mount().daemon
	_, err := os.ReadFile(path)
	isErrno(t, err, syscall.EIO)
	reports(1, "scrub", "tank")
	p.umount()
	isText("the log", daemon.stderr.String())
	mentions(t, daemon.stderr.String(), fmt.Sprintf(`msg="a file has lost data" pool=tank path=%q`, "/"+name))
	reports(0, "status", "tank")
	reports(1, "check", "tank")
	p.skipCheck = true
}
