package tests

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"
)

// small returns the word for a new image that needs no probe.
func small(name string) string { return name + ",size=64M,class=ssd" }

// mountedOrNot runs a test twice. Its pool is mounted until it calls leave, which
// unmounts it in one of the runs.
func mountedOrNot(t *testing.T, args []string, test func(t *testing.T, p *pool, leave func())) {
	t.Parallel()
	t.Run("mounted", func(t *testing.T) {
		t.Parallel()
		test(t, newPool(t, args...).mount(), func() {})
	})
	t.Run("unmounted", func(t *testing.T) {
		t.Parallel()
		p := newPool(t, args...).mount()
		test(t, p, p.umount)
	})
}

// freshMount mounts the pool anew, so that reads come from its devices.
func (p *pool) freshMount() {
	p.t.Helper()
	if p.mounted() {
		p.umount()
	}
	p.mount()
}

// unchanged returns a function that fails the test if any of some images has changed since.
func (p *pool) unchanged(names ...string) func() {
	before := p.digest(names)
	return func() {
		p.t.Helper()
		if p.digest(names) != before {
			p.t.Errorf("one of %q was written to", names)
		}
	}
}

// digest sums the blocks that are not zero. It passes over holes, which are most of
// an image, but whether zeros count as a hole depends on the page cache.
func (p *pool) digest(names []string) uint64 {
	sum, block, zeros := xxhash.New(), make([]byte, 4096), make([]byte, 4096)
	for _, name := range names {
		f, err := os.Open(p.image(name))
		must(p.t, err)
		for at, err := f.Seek(0, unix.SEEK_DATA); err == nil; at, err = f.Seek(at+4096, unix.SEEK_DATA) {
			if n, _ := f.ReadAt(block, at); !bytes.Equal(block[:n], zeros) {
				_, _ = fmt.Fprintf(sum, "%s %d %s", name, at, block[:n])
			}
		}
		must(p.t, f.Close())
	}
	return sum.Sum64()
}

func (p *pool) lacks(name string) {
	p.t.Helper()
	if _, err := os.Lstat(p.image(name)); !errors.Is(err, fs.ErrNotExist) {
		p.t.Errorf("%s was left behind", name)
	}
}

func (p *pool) blankImage(name string, size int64) {
	must(p.t, os.WriteFile(p.image(name), nil, 0o600))
	must(p.t, os.Truncate(p.image(name), size))
}

func (p *pool) patchImage(name string, offset int64, data []byte) {
	f, err := os.OpenFile(p.image(name), os.O_WRONLY, 0)
	must(p.t, err)
	_, err = f.WriteAt(data, offset)
	must(p.t, errors.Join(err, f.Close()))
}

func (p *pool) copyImage(from, to string) { p.run("cp", "--sparse=always", from, to) }

func (p *pool) expectState(want string) poolStatus {
	p.t.Helper()
	status := p.status()
	if status.State != want {
		p.t.Fatalf("the pool is %s, want %s: %+v", status.State, want, status)
	}
	return status
}

// stranger is a user who is not root.
func stranger(t *testing.T) *syscall.Credential {
	if os.Geteuid() != 0 {
		unavailable(t, "only root can act as another user")
	}
	return &syscall.Credential{Uid: 65534, Gid: 65534}
}

func TestEveryCommandHasHelp(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	overview := p.ok("--help")
	for name := range strings.SplitSeq("create,import,list,destroy,mount,umount,status,check,scrub,device add,device remove,"+
		"device replace,device online,policy set,policy get,explain,migrate,tier run,tier set,tier replay,top,report", ",") {
		mentions(t, overview, "  "+name+"  ")
		mentions(t, p.ok(append(strings.Fields(name), "--help")...), "Usage: loris "+name, "Example:\n  loris "+name)
	}
	mentions(t, p.ok("help", "device"), "device replace")
	p.lacks("home")
}

func TestMisuseExitsWithTwo(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	for line, want := range map[string]string{
		"":                                       "name a command",
		"frobnicate":                             `no command "frobnicate"`,
		"device":                                 "device add",
		"device eject tank":                      `no command "device eject"`,
		"status":                                 "POOL is missing",
		"status tank extra":                      "extra",
		"status tank --frob":                     "--frob",
		"status tank --force":                    "--force",
		"status ../tank":                         "cannot be a pool's name",
		"create tank":                            "DEVICE is missing",
		"create a/b x,size=64M":                  "cannot be a pool's name",
		"create tank x,size=lots":                `"lots" for a size`,
		"create tank x,size=64M,colour=red":      `no key "colour"`,
		"create tank x,size=64M,layout=zfs":      "extent or log",
		"create tank x,size=64M --raid raid9":    `"raid9" for raid`,
		"create tank x,size=64M --raid":          "needs an argument",
		"mount tank mnt --cache 3parsecs":        "for a size",
		"mount tank mnt --cache 1M":              "at least 8M",
		"mount tank mnt -o ro,fast":              `"fast"`,
		"destroy tank":                           "--force",
		"migrate file":                           "--to",
		"policy set file raid=mirror:1":          "for raid",
		"policy set file colour=red":             "no policy setting",
		"policy set file other":                  "KEY=VALUE",
		"policy set file raid=none RAID=mirror":  "twice",
		"policy set file stripe=5 importance=up": "invalid value",
		"tier set tank policy":                   "KEY=VALUE",
	} {
		mentions(t, p.fails(2, strings.Fields(line)...), want)
	}
	p.lacks("x")
	p.lacks("home")
}

func TestFlagsStandAnywhereAndCaseDoesNotMatter(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	p.ok("--raid", " Stripe ", "CREATE", "Tank", "a, Size = 0.0625g , CLASS=Hdd", "--force", "b,size=64MiB,class=ssd,Layout=LOG")
	status := jsonOf[poolStatus](p, 0, "Status", "tANK")
	if status.device("a").Class != "hdd" || status.device("b").Layout != "log" {
		t.Errorf("%+v", status)
	}
}

func TestUnknownPool(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	for _, line := range []string{"status tank", "check tank", "scrub tank", "mount tank mnt", "mount tank mnt --foreground",
		"destroy tank --force", "tier run tank", "device add tank x,size=64M"} {
		mentions(t, p.fails(1, strings.Fields(line)...), "pool tank is not known", "loris import")
	}
	if got := p.ok("list", "--json"); got != "[]\n" {
		t.Errorf("an empty list is %q", got)
	}
}

func TestNoListInJSONIsNull(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"))
	outputs := p.ok("check", "tank", "--json") + p.ok("list", "--json") + p.ok("status", "tank", "--json")
	p.mount().write("empty", 0)
	for _, line := range []string{"scrub tank", "explain mnt/empty", "policy get mnt/empty", "tier run tank", "tier set tank"} {
		outputs += p.ok(append(strings.Fields(line), "--json")...)
	}
	if strings.Contains(outputs, "null") {
		t.Error(outputs)
	}
}

func TestAUserWhoIsNotRoot(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	p.user = stranger(t)
	for _, dir := range []string{p.dir, p.mnt} {
		must(t, os.Chown(dir, int(p.user.Uid), int(p.user.Gid)))
	}
	p.ok("create", "tank", small("a"), "b,size=64M")
	p.ok("device", "replace", "tank", "a", small("c"))
	p.forget("c", "b")
	p.ok("scrub", "tank")
	p.ok("tier", "run", "tank")
	p.ok("check", "tank")

	owner := p.user
	p.user = nil
	mentions(t, p.fails(1, "scrub", "tank"), "belongs to user 65534")
	p.user = owner

	if info, err := os.Stat("/dev/fuse"); err == nil && info.Mode()&0o006 == 0o006 {
		p.ok("mount", "tank", "mnt")
		p.ok("policy", "set", "mnt", "raid=none")
		p.ok("umount", "mnt")
	} else {
		t.Log("not mounting, as /dev/fuse is closed to other users")
	}
	p.ok("destroy", "tank", "--force")
}

func TestOnlyTheOwnerUsesTheSocket(t *testing.T) {
	t.Parallel()
	other := stranger(t)
	p := newPool(t, small("a"), small("b")).mount("-o", "allow_other")
	must(t, os.Chmod(p.dir, 0o755))
	p.write("theirs", 10)
	p.write("ours", 10)
	must(t, os.Chown(p.path("theirs"), int(other.Uid), int(other.Gid)))
	if info, err := os.Stat(p.home); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("the state folder: %v, %v", info.Mode(), err)
	}

	p.user = other
	defer func() { p.user = nil }()
	mentions(t, p.fails(1, "status", "tank"), "only the pool's owner and root")
	p.ok("policy", "set", "mnt/theirs", "raid=none")
	mentions(t, p.fails(1, "policy", "set", "mnt/ours", "raid=none"), "permission denied")

	// The credentials hold even if the modes do not.
	for path := filepath.Join(p.home, "pools/tank/control.sock"); path != p.dir; path = filepath.Dir(path) {
		must(t, os.Chmod(path, 0o777))
	}
	for _, line := range []string{"status tank", "umount mnt", "migrate mnt/theirs --to a", "device remove tank a"} {
		mentions(t, p.fails(1, strings.Fields(line)...), "only the pool's owner and root")
	}
}

func TestProfilesAreWrittenAtExit(t *testing.T) {
	p := newPool(t, small("a"))
	t.Setenv("LORIS_PPROF", "profiles")
	p.mount().umount()
	for _, kind := range []string{"cpu", "heap"} {
		found, _ := filepath.Glob(p.image("profiles/mount-*." + kind + ".pprof"))
		if len(found) != 1 {
			t.Fatalf("%s profiles: %q", kind, found)
		}
		if info, err := os.Stat(found[0]); err != nil || info.Size() == 0 {
			t.Errorf("%s is empty: %v", found[0], err)
		}
	}
}
