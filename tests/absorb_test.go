package tests

import (
	"bytes"
	"context"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	commands "loris/internal/wiring/client"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
)

// oldDisk mounts a new ext4 on a folder, runs a script there, and returns its loop device.
func (p *pool) oldDisk(folder, script string) string {
	p.t.Helper()
	p.blankImage(folder+".img", 64*mib)
	loop := p.loopOver(folder + ".img")
	p.run("mkfs.ext4", "-q", "-m", "0", "-b", "4096", "-N", "512", loop)
	p.mountOld(loop, folder)
	p.shell("cd " + folder + "; " + script)
	return loop
}

func (p *pool) mountOld(device, folder string, flags ...string) {
	p.t.Helper()
	must(p.t, os.MkdirAll(p.image(folder), 0o755))
	p.run("mount", append(flags, device, p.image(folder))...)
	p.t.Cleanup(func() { _ = unix.Unmount(p.image(folder), unix.MNT_DETACH) })
}

// describeTree describes a tree by other programs than loris.
func (p *pool) describeTree(folder string) string {
	p.t.Helper()
	return p.run("bash", "-ec", `cd "$0"; export LC_ALL=C
		find . ! -type d -printf '%p %y %m %U:%G %T@ %s %n %l\n' -o -printf '%p %m %U:%G %T@\n' | sort
		find . -type f -size -100M -print0 | sort -z | xargs -0r cksum
		find . -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex | sort`, folder)
}

// intact requires a source to be mounted and writable, and the pool not to have grown.
func (p *pool) intact(folder string, devices int) {
	p.t.Helper()
	p.shell("mountpoint -q " + folder + "; test -w " + folder)
	if got := len(p.status().Devices); got != devices {
		p.t.Fatalf("the pool has %d devices, want %d", got, devices)
	}
}

// finishEarly checks a pool while its loop devices are still there.
func (p *pool) finishEarly() {
	p.finish()
	p.skipCheck = true
}

type silence struct{}

func (silence) Progress(int64, int64) {}
func (silence) Note(string)           {}

// absorbWith absorbs the folder "old" and its disk in this process, and acts as a stage begins.
func (p *pool) absorbWith(ctx context.Context, loop, stage string, act func()) (commands.Absorbed, error) {
	p.t.Helper()
	device, err := spec.Parse(loop + ",class=ssd")
	must(p.t, err)
	c := commands.Client{Home: state.Home(p.home), Watcher: silence{}}
	return c.Absorb(ctx, commands.Absorption{Source: p.image("old"), Dest: p.mnt, ThenAdd: &device, Begin: func(name string) {
		if name == stage {
			act()
		}
	}})
}

func TestAbsorbKeepsAllThatFilesHave(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	p.oldDisk("old", `mkdir -p d/e shut; head -c 2500001 /dev/urandom >d/big; ln d/big link; : >empty
		echo x >$'odd\n\xff name'; ln -s nowhere sym; ln -P sym d/sym; mkfifo fifo; mknod null c 1 3
		truncate -s 1T sparse; echo middle | dd of=sparse bs=1M seek=70000 conv=notrunc status=none
		echo x >suid; chown 12:34 suid d; chown -h 56:78 sym; chmod 6751 suid; echo x >shut/f; chmod 500 shut
		setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 suid
		setfattr -n user.a -v b d d/big; setfattr -n user.empty empty; setfattr -h -n trusted.t -v v sym
		setfacl -m u:12:r d/big; setfacl -dm g:34:rwx d; touch -h -d '1969-01-02 03:04:05.123456789' sym d/e empty; chmod 751 .`)
	p.shell("setfacl -dm u:99:rwx mnt")
	mentions(t, p.ok("absorb", "old", "mnt/new/place"), "unprotected", "loris volume set tank --raid")
	p.remount()
	if want, got := p.describeTree("old"), p.describeTree("mnt/new/place"); got != want {
		t.Errorf("the copy has:\n%s\nand the source:\n%s", got, want)
	}
	p.shell(`cd mnt/new/place; test $(stat -c %b sparse) -lt 100; test link -ef d/big; test $(stat -c %t:%T null) = 1:3
		dd if=sparse bs=1M skip=70000 count=1 status=none | grep -c middle`)

	// A path beyond PATH_MAX, and a policy that is not taken over.
	p.shell(`cd old; setfattr -n user.loris.raid -v mirror:9 empty; n=$(printf %0250d 0); for i in {1..17}; do mkdir $n; cd $n; done; echo deep >f`)
	again := jsonOf[struct{ Copied int64 }](p, 0, "absorb", "old", "mnt/new/place")
	if again.Copied != int64(len("deep\n")) || p.xattr("new/place/empty", "raid") != "none" {
		t.Errorf("the second run copied %d bytes, or changed a policy", again.Copied)
	}
}

func TestAbsorbMergesFoldersAndOverwritesNothing(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	loop := p.oldDisk("old", `mkdir both folder; echo 1 >both/new; echo same >twin; echo mine >data; echo x >mode; echo x >folder/f
		ln -s a sym; echo x >hard1; ln hard1 hard2; truncate -s 1M hole; echo x >covered; echo x >xattr; setfattr -n user.a -v b xattr`)
	p.shell(`mkdir outside; cd mnt; mkdir -m 700 both; echo 2 >both/kept; echo same >twin; echo ours >data; touch -r ../old/data data
		echo x >mode; chmod 600 mode; ln -s ../outside folder; ln -s b sym; cp -p ../old/hard1 ../old/hard2 .
		truncate -s 1M hole; echo x | dd of=hole bs=4k seek=100 conv=notrunc status=none; echo x >xattr`)
	p.shell("touch mnt/covered; echo x >elsewhere; mount --bind elsewhere mnt/covered")
	said := p.fails(1, "absorb", "old", "mnt", "--then-add", loop, "--force")
	p.shell("umount mnt/covered")
	for _, name := range []string{"data", "mode", "folder", "sym", "hard2", "hole", "covered", "xattr"} {
		mentions(t, said, "conflict: "+name+": ")
	}
	mentions(t, said, "8 names", "warning: both: ", "Nothing was erased")
	p.intact("old", 1)
	p.verify("data", []byte("ours\n"))
	p.shell("rmdir outside; cd mnt; rm data mode folder sym hard2 hole covered xattr")
	p.ok("absorb", "old", "mnt")
	p.shell("cd mnt; test -f both/new -a -f both/kept -a hard1 -ef hard2; test $(stat -c %a both) = 700")
}

func TestAbsorbRefusesBeforeItCopies(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount()
	loop := p.oldDisk("old", "mkdir sub; head -c 2M /dev/zero >sub/f")
	other := p.oldDisk("other", ":")
	refused := func(reason string, args ...string) {
		t.Helper()
		mentions(t, p.fails(1, append([]string{"absorb"}, args...)...), reason)
		p.shell("test ! -e mnt/new")
	}
	erasing := func(reason, source, device string) {
		t.Helper()
		refused(reason, source, "mnt/new", "--then-add", device, "--force")
	}
	mentions(t, p.fails(2, "absorb", "old", "mnt", "--then-add", loop), "add --force")
	mentions(t, p.fails(2, "absorb", "old", "mnt", "--force"), "never overwrites")
	refused("no such file", "absent", "mnt/new")
	refused("empty", "", "mnt/new")
	refused("not a directory", "old/sub/f", "mnt/new")
	refused("not in a Loris mount", "old", "other")
	refused("lies in pool tank itself", "mnt", "mnt/new")
	refused("a device of pool tank", ".", "mnt/new")
	p.ok("volume", "set", "tank", "--quota", "1M")
	refused("is missing", "old", "mnt/new")
	p.ok("volume", "set", "tank", "--quota", "none")

	erasing("is not the device under", "old", other)
	erasing("is not the device under", "old", "other.img")
	erasing("is not a whole filesystem", "old/sub", loop)
	erasing("two devices would be named", "old", loop+",name=a")
	p.mountOld("old/sub", "part", "--bind")
	erasing("shows only its /sub", "part", loop)
	erasing("is also mounted on", "old", loop)
	p.shell("umount part; mount -t tmpfs none old/sub")
	erasing("covers part of it", "old", loop)
	erasing("has the type tmpfs", "old/sub", loop)
	p.shell("umount old/sub")
	p.ok("device", "offline", "tank", "b")
	erasing("is degraded", "old", loop)
	p.ok("device", "online", "tank")

	p.shell("truncate -s 100M old.img; echo precious | dd of=old.img bs=1M seek=90 conv=notrunc status=none; losetup -c " + loop)
	erasing("holds something else after the filesystem", "old", loop)
	p.loopOver("--offset", "80M", "old.img")
	erasing("shows some of the same blocks", "old", loop)
	p.run("addpart", other, "1", "2048", "2048")
	erasing("holds a partition table", "other", other)
	p.intact("old", 2)
	p.intact("other", 2)

	p.blankImage("journal.img", 8*mib)
	p.blankImage("spread.img", 64*mib)
	journal, spread := p.loopOver("journal.img"), p.loopOver("spread.img")
	p.shell("mke2fs -q -b 4096 -O journal_dev " + journal + "; mkfs.ext4 -q -b 4096 -J device=" + journal + " " + spread)
	p.mountOld(spread, "spread")
	erasing("spans several devices", "spread", spread)
}

func TestAbsorbErasesNothingAfterAnyDoubt(t *testing.T) {
	t.Parallel()
	const marker = "this line is in one file only"
	type mishap struct {
		stage, script, says string
		act                 func(p *pool, cancel func())
	}
	for name, m := range map[string]mishap{
		"a file changes":              {stage: "copying", script: "echo more >>old/f", says: "f changed"},
		"a file is added":             {stage: "copying", script: "echo x >old/d/new", says: "d/new changed"},
		"a file is removed":           {stage: "copying", script: "rm old/d/g", says: "d changed"},
		"a copy changes":              {stage: "comparing", script: "test ! -w old; echo y >mnt/d/g", says: "d/g conflict"},
		"a copy is removed":           {stage: "looking for changes", script: "rm mnt/f", says: "f changed"},
		"the source is made writable": {stage: "looking for changes", script: "mount -o remount,rw old", says: "made writable again"},
		"Ctrl-C":                      {stage: "comparing", says: "interrupted", act: func(_ *pool, cancel func()) { cancel() }},
		"a device drops out": {stage: "looking for changes", says: "is degraded", act: func(p *pool, _ func()) {
			p.skipCheck = true
			p.ok("device", "offline", "tank", "b")
		}},
		"a program writes": {stage: "measuring", says: "read-only: device or resource busy", act: func(p *pool, _ func()) {
			f, err := os.OpenFile(p.image("old/f"), os.O_WRONLY, 0)
			must(p.t, err)
			p.t.Cleanup(func() { _ = f.Close() })
		}},
		"the devices lose the copy": {stage: "comparing", says: "f failed", act: func(p *pool, _ func()) {
			p.skipCheck = true
			for _, name := range []string{"a", "b"} {
				image, err := os.ReadFile(p.image(name))
				must(p.t, err)
				p.patchImage(name, int64(bytes.LastIndex(image, []byte(marker))), []byte("X"))
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPool(t, small("a"), small("b")).mount()
			loop := p.oldDisk("old", "mkdir d; echo x >d/g; (echo "+marker+"; head -c 20000 /dev/urandom) >f")
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			done, err := p.absorbWith(ctx, loop, m.stage, func() {
				if m.act != nil {
					m.act(p, cancel)
				} else {
					p.shell(m.script)
				}
			})
			if err == nil {
				t.Fatal("the disk was erased")
			}
			said := err.Error()
			for _, problem := range done.Problems {
				said += "\n" + problem.Path + " " + string(problem.Kind)
			}
			mentions(t, said, m.says, "Nothing was erased")
			p.intact("old", 2)
		})
	}
}

func TestAbsorbLosesNothingWhenTheDaemonDies(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	loop := p.oldDisk("old", "mkdir -p d/e; head -c 1M /dev/urandom >d/f; ln d/f g; ln -s g sym")
	want := p.describeTree("old")
	for _, stage := range []string{"copying", "comparing", "looking for changes", "formatting and probing"} {
		if _, err := p.absorbWith(t.Context(), loop, stage, p.kill); err == nil {
			t.Fatalf("killed at %q, and yet it succeeded", stage)
		}
		p.mount()
	}
	if got := p.describeTree("mnt"); got != want {
		t.Errorf("the source was unmounted, but the pool has:\n%s\ninstead of:\n%s", got, want)
	}
	p.mountOld(loop, "old")
	p.ok("absorb", "old", "mnt", "--then-add", loop+",class=ssd", "--force")
	p.finishEarly()
}

func TestAbsorbKeepsADiskWithAnUnreadableFile(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	loop := p.oldDisk("old", "echo x >bad; echo y >good")
	p.shell(`umount old; debugfs -w -R "sif /bad block[0] 0" ` + loop) // the header of its extents
	p.mountOld(loop, "old", "-o", "errors=continue")
	mentions(t, p.fails(1, "absorb", "old", "mnt", "--then-add", loop, "--force"), "unreadable: bad")
	mentions(t, p.fails(1, "absorb", "old", "mnt", "--then-add", loop, "--force"), "e2fsck")
	p.intact("old", 1)
	p.verify("good", []byte("y\n"))
}

func TestAbsorbTakesAMountedImage(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	p.blankImage("probe", mib)
	p.loopOver("probe") // skips the test where there are no loop devices
	p.shell("truncate -s 64M old.img; mkfs.ext4 -q old.img")
	p.mountOld("old.img", "old", "-o", "loop")
	p.shell("echo x >old/f")
	loop := strings.TrimSpace(p.run("findmnt", "-no", "SOURCE", p.image("old")))
	mentions(t, p.fails(1, "absorb", "old", "mnt", "--then-add", loop, "--force"), "name its image")
	p.ok("absorb", "old", "mnt", "--then-add", "old.img,class=ssd", "--force")
	p.remount()
	p.verify("f", []byte("x\n"))
	if status := p.expectState("online"); status.device("old.img").State != "online" {
		t.Errorf("%+v", status)
	}
}

// The disks are not fuller because a conversion does not yet make room by rebalancing.
func TestThreeDisksAndASpareBecomeAParityPool(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("spare")).mount()
	var want []string
	for _, disk := range []string{"d1", "d2", "d3"} {
		loop := p.oldDisk(disk, "mkdir films; head -c $(($(df -B1 --output=size . | tail -1) * 30 / 500)) /dev/urandom | tee films/"+disk+"-{a,b,c,d,e} >/dev/null")
		want = append(want, p.run("sh", "-c", "cd "+disk+"; cksum films/*"))
		said := p.ok("absorb", disk, "mnt", "--then-add", loop+",class=ssd,name="+disk, "--force")
		mentions(t, said, "added it as "+disk, "unprotected")
	}
	p.ok("volume", "set", "tank", "--raid", "raid5")
	p.ok("tier", "run", "tank")
	for _, disk := range []string{"spare", "d1", "d2", "d3"} {
		p.ok("device", "offline", "tank", disk)
		p.remount()
		if got := p.run("sh", "-c", "cd mnt; cksum films/*"); got != strings.Join(want, "") {
			t.Errorf("without %s, the pool has:\n%s", disk, got)
		}
		p.ok("device", "online", "tank")
	}
	p.finishEarly()
}
