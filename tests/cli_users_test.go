package tests

import (
	"context"
	"os"
	"os/exec"
	"syscall"
	"testing"
)

// visitor runs programs in a pool's folder, as a user who does not own the pool.
type visitor struct {
	p    *pool
	user *syscall.Credential
}

// sharedPool returns a pool that is mounted for all users, and one of those. All
// may write to its folder "open". Its state folder was there before, open to all.
func sharedPool(t *testing.T) (*pool, visitor) {
	t.Parallel()
	user, p := stranger(t), noPool(t)
	p.shell("chmod 755 .; mkdir -m 755 home")
	p.ok("create", "tank", small("a"), small("b"))
	p.skipCheck = false
	p.mount("-o", "allow_other")
	p.run("setfacl", "--version")
	p.shell("mkdir -m 1777 mnt/open")
	return p, visitor{p, user}
}

func (v visitor) try(script string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	c := exec.CommandContext(ctx, "bash", "-ec", `loris() { "$`+binaryVariable+`" "$@"; }; `+script)
	c.Dir, c.Env = v.p.dir, append(os.Environ(), "LORIS_HOME="+v.p.home, "LC_ALL=C")
	c.SysProcAttr = &syscall.SysProcAttr{Credential: v.user}
	output, err := c.CombinedOutput()
	return string(output), err
}

func (v visitor) can(script string) string {
	v.p.t.Helper()
	output, err := v.try(script)
	if err != nil {
		v.p.t.Errorf("%s: %v\n%s", script, err, output)
	}
	return output
}

// cannot runs scripts that must each fail for a reason.
func (v visitor) cannot(reason string, scripts ...string) {
	v.p.t.Helper()
	for _, script := range scripts {
		output, err := v.try(script)
		if mentions(v.p.t, output, reason); err == nil {
			v.p.t.Errorf("%s succeeded", script)
		}
	}
}

const denied = "ermission denied"

func TestASecondUserCannotRunThePool(t *testing.T) {
	p, v := sharedPool(t)
	p.line("volume create tank/v")
	p.line("snapshot create tank/v@s")
	lists := func() string { return p.line("volume list tank --json") + p.line("snapshot list tank --json") }
	before := lists()
	v.can("mkdir mnt/open/point")
	v.cannot("only the pool's owner and root", "loris status tank", "loris volume list tank", "loris volume create tank/w",
		"loris volume set tank --quota 1M", "loris volume destroy tank/v --force", "loris snapshot list tank", "loris snapshot create tank@s",
		"loris snapshot destroy tank/v@s", "loris snapshot rollback tank/v@s", "loris explain mnt/open")
	v.cannot(denied, "loris mount tank/v@s mnt/open/point", "ls home/pools", "cat home/pools/tank/pool.json", "ls home/pools/tank/history", "head -c 1 a")
	if after := lists(); after != before {
		t.Errorf("the lists were\n%s\nand are\n%s", before, after)
	}
}

func TestASecondUserSetsOnlyThePolicyOfWhatTheyCanWrite(t *testing.T) {
	p, v := sharedPool(t)
	p.write("open/file", mib)
	p.line("policy set mnt/open/file importance=high")
	policies := func() string {
		return p.line("policy get mnt mnt/open mnt/open/file") + p.xattr("open/file", "devices")
	}
	before := policies()
	v.cannot(denied, "loris policy set mnt/open/file raid=none", "loris policy set mnt raid=none")
	v.cannot("not permitted", "loris policy set mnt/open raid=none") // as it is sticky

	// Nor do they reach it through a folder or a clone of their own.
	v.can("mkdir mnt/open/theirs; ln -s ../file mnt/open/theirs/link; loris clone mnt/open/file mnt/open/theirs/clone")
	v.can("loris policy set -r mnt/open/theirs raid=none")
	p.line("tier run tank")
	if after := policies(); after != before || p.xattr("open/theirs/clone", "raid") != "none" {
		t.Errorf("the policies were\n%s\nand are\n%s", before, after)
	}
}

// secrets makes files that a visitor cannot read, each for another reason.
const secrets = `cd mnt; mkdir -m 700 closed
	for name in public private closed/file listed group; do echo "the $name text" >$name; chmod 644 $name; done
	chmod 600 private; setfacl -m u:65534:- listed; chgrp 65534 group; chmod 604 group`

func TestASecondUserReadsNoMoreThroughASnapshot(t *testing.T) {
	p, v := sharedPool(t)
	p.shell(secrets)
	p.line("snapshot create tank@s")
	p.mountAt("alone", "tank@s", "-o", "allow_other")
	for _, root := range []string{"mnt", "mnt/.snapshots/s", "alone"} {
		p.shell("cat " + root + "/{private,closed/file,listed,group}") // which the kernel then has cached
		mentions(t, v.can("cp "+root+"/public mnt/open/copy; cat mnt/open/copy; rm mnt/open/copy"), "the public text")
		v.cannot(denied, "ls "+root+"/closed")
		for _, name := range []string{"private", "closed/file", "listed", "group"} {
			path := root + "/" + name
			v.cannot(denied, "cat "+path, "cp "+path+" mnt/open/copy", "loris clone "+path+" mnt/open/copy")
			p.lacks("mnt/open/copy")
		}
	}

	// A snapshot keeps the permissions of its day, and lies behind the volume's root.
	p.shell("chmod 644 mnt/private; chmod 600 mnt/public")
	v.cannot(denied, "cat mnt/.snapshots/s/private")
	v.can("cat mnt/.snapshots/s/public")
	p.shell("chmod 700 mnt")
	v.cannot(denied, "cat mnt/.snapshots/s/public", "ls mnt/.snapshots")
	p.line("snapshot create tank@closed")
	p.shell("chmod 755 mnt")
	v.cannot(denied, "cat mnt/.snapshots/closed/private")
}

func TestASecondUserReadsNoMoreThroughAClone(t *testing.T) {
	p, v := sharedPool(t)
	p.shell(secrets + `
		echo text >team; chmod 640 team
		mkdir -m 2755 theirs; chgrp 65534 theirs; mkdir granting; setfacl -dm u:65534:r granting`)
	for _, folder := range []string{"open", "theirs", "granting"} {
		for _, name := range []string{"private", "listed", "group", "team", "public"} {
			p.line("clone mnt/" + name + " mnt/" + folder + "/" + name)
			if script := "cat mnt/" + folder + "/" + name; name == "public" {
				v.can(script)
			} else {
				v.cannot(denied, script)
			}
		}
	}

	// One who cannot give a clone the original's group opens it to nobody new.
	p.shell(`cd mnt; for name in 664 604 644; do echo text >$name; chmod $name $name; done
		echo text >granted; chmod 640 granted; setfacl -m u:65534:r granted`)
	modes := v.can("for name in 664 604 644 granted; do loris clone mnt/$name mnt/open/$name; stat -c %a mnt/open/$name; done")
	if modes != "644\n600\n644\n600\n" {
		t.Errorf("the clones have the modes\n%s", modes)
	}

	// A clone's last block shows nothing that the original has lost or gains.
	p.shell("printf 'shown hidden' >mnt/cut; chmod 644 mnt/cut; sync mnt/cut; truncate -s 5 mnt/cut")
	v.can("cp mnt/cut mnt/open/cut")
	p.shell("chmod 600 mnt/cut; printf ' later' >>mnt/cut; sync mnt/cut")
	if got := v.can(`truncate -s 4096 mnt/open/cut; tr -d '\0' <mnt/open/cut`); got != "shown" {
		t.Errorf("the clone holds %q", got)
	}
}
