package tests

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// installed returns a pool's folder with the tested binary installed under usr.
func installed(t *testing.T, p *pool) *pool {
	t.Helper()
	p.make(sources(t), "install-files", "BINARY="+os.Getenv(binaryVariable), "PREFIX="+p.image("usr"))
	return p
}

func sources(t *testing.T) string {
	t.Helper()
	dir, err := filepath.Abs("..")
	must(t, err)
	return dir
}

// make runs make without the variables of any make above it.
func (p *pool) make(dir string, args ...string) {
	p.t.Helper()
	p.run("env", append([]string{"-u", "MAKEFLAGS", "-u", "DESTDIR", "-u", "PREFIX", "make", "-C", dir}, args...)...)
}

// script runs a shell script with the pool's state folder, and with the loris of a prefix.
func (p *pool) script(prefix, text string, runner ...string) string {
	p.t.Helper()
	env := []string{"LORIS_HOME=" + p.home, "PATH=" + prefix + "/bin:" + os.Getenv("PATH"), "prefix=" + prefix}
	return p.run("env", append(append(env, runner...), "bash", "-euxc", text)...)
}

// privately runs a script as root where /sbin has the mount helpers of a prefix. No
// other process sees that, or any mount that the script makes.
func (p *pool) privately(prefix, text string) string {
	p.t.Helper()
	if needFUSE(p.t); os.Geteuid() != 0 {
		unavailable(p.t, "only root can have a mount namespace")
	}
	const prelude = `
		exits() { local want=$1 got=0; shift; "$@" || got=$?; [ $got = $want ]; }
		# Copies of other tests' mounts would keep their daemons and devices busy.
		findmnt -rn -o TARGET | grep -F "${PWD%/*}/" | xargs -r -n 1 umount -icl || true
		mkdir -p helpers && ln -sf "$prefix"/sbin/* helpers
		mount --bind helpers /sbin
		mount -t tmpfs none /run # for mount's own notes
		trap 'umount -l mnt tank 2>/dev/null || true' EXIT
	`
	return p.script(prefix, prelude+text, "unshare", "--mount", "--propagation", "private")
}

func filesUnder(t *testing.T, dir string) (files []string) {
	t.Helper()
	must(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files = append(files, path)
		}
		return err
	}))
	return files
}

func TestACloneAndItsPackageEachMakeAPool(t *testing.T) {
	p := noPool(t)
	// The origin has the sources as they are now, whether or not they are committed.
	p.run("rsync", "-r", "--exclude=.git", "--exclude=/bin", sources(t)+"/", "origin")
	p.script("", `cd origin; git init -q; git add .; git -c user.name=test -c user.email=test@example.com commit -qm Sources
		git clone -q "file://$PWD" ../clone`)
	p.make("clone", "install", "deb", "PREFIX=/usr", "DESTDIR="+p.image("staged"),
		"GOFLAGS='-gcflags=loris/...=-N -l -dwarf=false' -ldflags=-s") // which halves the time to build
	p.script("", `dpkg-deb -x clone/bin/loris_*.deb unpacked`)
	commit := p.run("git", "-C", "clone", "rev-parse", "HEAD")[:12]
	mentions(t, p.script("", `dpkg-deb -f clone/bin/loris_*.deb`), "Package: loris", commit, "fuse3")
	for _, root := range []string{"staged", "unpacked"} {
		output := p.privately(p.image(root+"/usr"), `
			loris --version
			loris create tank a,size=128M,class=ssd
			mount -t loris tank mnt
			echo kept >mnt/file
			umount mnt
			loris mount tank mnt
			[ "$(cat mnt/file)" = kept ]
			loris umount mnt
			loris destroy tank --force
			rm a`)
		if !regexp.MustCompile(`(?m)^loris 0\.0\.0-\d{14}-` + commit + ` \(go`).MatchString(output) {
			t.Errorf("%s does not name its commit:\n%s", root, output)
		}
	}
	if p.make("clone", "uninstall", "PREFIX=/usr", "DESTDIR="+p.image("staged")); len(filesUnder(t, p.image("staged"))) > 0 {
		t.Errorf("uninstalling has left %q", filesUnder(t, p.image("staged")))
	}
}

func TestFstab(t *testing.T) {
	p := installed(t, newPool(t, "a,size=128M,class=ssd"))
	mentions(t, p.privately(p.image("usr"), `
		cat >fstab <<-END
			Tank/main $PWD/mnt loris defaults,nofail,_netdev,x-systemd.after=a.service,user,noatime,cache=16M,metrics=0 0 0
			absent $PWD/usr loris nofail 0 0
			absent $PWD/home loris noauto 0 0
		END
		mount -a -T fstab
		mount -a -T fstab
		[ "$(findmnt -n -o OPTIONS mnt | grep -c 'noexec,noatime.*allow_other')" = 1 ]
		usr/bin/loris status tank | grep -q 'Metrics are at http://127.0.0.1:'
		head -c 30M /dev/urandom | tee copy >mnt/file
		(exec 3<mnt/file; exits 32 umount mnt)
		umount "$PWD/mnt" -c # as systemd does
		flock -n a true # the daemon has let go

		mkdir tank # so that mount takes the pool's name for a path
		mount -t loris -v -s -o ro,odd tank tank
		cmp copy tank/file
		exits 1 touch tank/new
		mount --bind tank mnt
		umount mnt
		cmp copy tank/file
		umount tank

		mount -t loris -f tank mnt
		exits 1 mount -t loris -o odd tank mnt
		exits 1 mount -t loris -o cache=1K tank mnt
		exits 32 mount -t loris absent mnt
		mv a away
		exits 32 mount -t loris tank mnt
		mount -t loris -o nofail tank mnt
		mv away a
		exits 1 findmnt mnt`),
		"pool absent is unknown", "target is busy", "tank is mounted on", `"odd" for a mount option`, "too small")
}

func TestAUserMountsThroughFstab(t *testing.T) {
	p := installed(t, noPool(t))
	p.privately(p.image("usr"), `
		# Only this namespace gets the fstab, and the mode that udev gives /dev/fuse.
		mkdir etc dev && mount -t tmpfs none dev && mknod -m 666 dev/fuse c 10 229 && mount --bind dev/fuse /dev/fuse
		cp -a /etc/{passwd,group,nsswitch.conf} etc
		echo "tank $PWD/mnt loris user,noauto,cache=16M 0 0" >etc/fstab
		mount --bind etc /etc
		chown 65534 . mnt
		setpriv --reuid 65534 --regid 65534 --clear-groups bash -euxc '
			loris create tank a,size=128M,class=ssd
			mount "$PWD/mnt"
			echo kept >mnt/file
			umount "$PWD/mnt"
			flock -n a true
			loris check tank'`)
}

func TestManualAndUnitsAreWellFormed(t *testing.T) {
	t.Parallel()
	p := installed(t, noPool(t))
	for _, page := range filesUnder(t, p.image("usr/share/man")) {
		if complaints := p.run("groff", "-man", "-ww", "-z", "-Tutf8", page); complaints != "" {
			t.Errorf("%s: %s", page, complaints)
		}
	}
	units := p.image("usr/lib/systemd/system/loris-")
	complaints := p.run("systemd-analyze", "verify", "--man=no", "--recursive-errors=no",
		units+"mount@my-tank.service", units+"scrub@my-tank.service", units+"scrub@my-tank.timer", units+"replicate@home.service", units+"replicate@home.timer")
	if regexp.MustCompile(`loris`).MatchString(complaints) {
		t.Error(complaints)
	}
}

// typing runs an interactive shell on a terminal, and types a line with tabs in it.
// The line begins with loris, which is then changed for a command that shows the rest.
const typing = `
	zmodload zsh/zpty
	zpty shell "TERM=xterm HOME=$PWD $1"
	zpty -w shell "$2; echo rea''dy"
	zpty -r shell text '*ready*'
	shift 2
	for line; do
		zpty -w shell "$line"$'\x01'"echo >>typed "$'\x05'"; echo do''ne"
		zpty -r shell text '*done*'
	done
	zpty -d shell
	cat typed`

func TestCompletionInEachShell(t *testing.T) {
	t.Parallel()
	p := installed(t, newPool(t, "a,size=128M,class=ssd"))
	share := p.image("usr/share")
	must(t, os.WriteFile(p.image("my image"), nil, 0o600))
	for shell, setup := range map[string]string{
		"bash --norc":      "source " + share + "/bash-completion/completions/loris",
		"zsh -f":           "bindkey -e; fpath+=" + share + "/zsh/site-functions; autoload compinit; compinit -u -D",
		"fish --no-config": "source " + share + "/fish/vendor_completions.d/loris.fish",
	} {
		got := p.run("env", "LORIS_HOME="+p.home, "PATH="+p.image("usr/bin")+":"+os.Getenv("PATH"), "zsh", "-fc", typing, "zsh", shell, setup,
			"loris dev\trep\tt\tx my\t", "loris mou\t--cache=1G --foreg\tt\tmn\t")
		if want := "loris device replace tank x my image\nloris mount --cache=1G --foreground tank mnt/\n"; got != want &&
			got != want[:len(want)-2]+"\n" { // zsh takes the slash back
			t.Errorf("%s completes to:\n%s", shell, got)
		}
		must(t, os.Remove(p.image("typed")))
	}
}
