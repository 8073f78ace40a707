package tests

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

type explainReport struct {
	Type   string `json:"type"`
	RAID   string `json:"raid"`
	Reason string `json:"reason"`
	Ranges []struct {
		Offset  int64    `json:"offset"`
		Length  int64    `json:"length"`
		Devices []string `json:"devices"`
	} `json:"ranges"`
}

func (p *pool) expectXattr(name, key, want string) {
	p.t.Helper()
	if got := p.xattr(name, key); got != want {
		p.t.Errorf("%s of %s is %q, want %q", key, name, got, want)
	}
}

func TestPolicySetWaitsForTheData(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"), small("c")).mount()
	data := p.write("a=b", 3*mib+5)
	p.ok("policy", "set", "mnt/a=b", " RAID = Mirror:3", "importance=high")
	x := jsonOf[explainReport](p, 0, "explain", "mnt/a=b")
	if x.RAID != "mirror:3" || x.Type == "" || x.Reason == "" || len(x.Ranges) != 1 ||
		x.Ranges[0].Length != 3*mib+5 || !slices.Equal(x.Ranges[0].Devices, []string{"a", "b", "c"}) {
		t.Errorf("%+v", x)
	}
	type policy struct {
		RAID, Importance string
		Own              []string
	}
	got := jsonOf[[]policy](p, 0, "policy", "get", "mnt/a=b", "mnt")
	if got[0].Importance != "high" || !slices.Equal(got[0].Own, []string{"raid", "importance"}) || got[1].RAID != "mirror" || len(got[1].Own) > 0 {
		t.Errorf("%+v", got)
	}
	p.remount("-o", "ro")
	p.verify("a=b", data)
}

func TestPolicySetChecksEverythingFirst(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount()
	p.write("file", 10)
	must(t, unix.Mkfifo(p.path("fifo"), 0o600))
	for rest, want := range map[string]string{
		"raid=parity:3+1":     "needs 4 devices, and the pool has 2",
		"raid=none tier=tape": "a,b",
		"mnt/absent":          "no such file",
		"mnt/fifo":            "has no policy",
		"a":                   "not in a Loris mount",
	} {
		mentions(t, p.fails(1, append([]string{"policy", "set", "mnt/file", "importance=low"}, strings.Fields(rest)...)...), want)
	}
	p.expectXattr("file", "importance", "normal")
	p.expectXattr("file", "raid", "mirror")
	for _, line := range []string{"explain a", "policy get .", "migrate a --to a"} {
		mentions(t, p.fails(1, strings.Fields(line)...), "not in a Loris mount")
	}
}

func TestRecursionStaysInItsTree(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b")).mount()
	p.write("tree/deep/file", 5000)
	p.write("outside/file", 5000)
	must(t, errors.Join(os.Symlink("../outside", p.path("tree/link")), unix.Mkfifo(p.path("tree/fifo"), 0o600), os.Mkdir(p.path("tree/inner"), 0o755)))
	inner := newPool(t, small("x"))
	inner.mnt = p.path("tree/inner")
	inner.mount()

	p.ok("policy", "set", "mnt/tree", "importance=low")
	p.expectXattr("tree/deep", "importance", "normal")
	p.ok("policy", "set", "--recursive", "mnt/tree", "raid=none", "tier=b", "importance=high")
	p.expectXattr("tree/deep/file", "importance", "high")
	p.expectXattr("tree/deep/file", "devices", "b")
	for _, name := range []string{"outside", "outside/file", "tree/inner"} {
		p.expectXattr(name, "importance", "normal")
	}
}

func TestPolicySetSaysWhenItStalls(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), "b,size=128M,class=ssd", "--raid", "none").mount()
	p.write("big", 80*mib)
	mentions(t, p.fails(1, "policy", "set", "mnt/big", "raid=mirror"), "space")
	p.ok("policy", "set", "mnt/big", "raid=none")
}

func TestPolicySetSaysWhenWrittenDataLacksItsRedundancy(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), "b,size=128M,class=ssd", "--raid", "mirror")
	p.mount().write("other", 4096)
	p.umount()
	p.unplug("a")
	p.mount().write("big", 80*mib)
	p.ok("policy", "set", "mnt/big", "importance=high")
	p.umount()
	p.plug("a")
	p.mount()
	mentions(t, p.fails(1, "policy", "set", "mnt/big", "raid=mirror"), "stalled", "space")
	p.ok("policy", "set", "mnt/other", "raid=mirror")
	p.ok("policy", "set", "mnt/big", "raid=none")
}

func TestMigrate(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=160M,class=ssd", "b,size=64M,class=hdd", "--raid", "none").mount()
	open, err := os.Create(p.path("sparse"))
	must(t, err)
	_, err = open.WriteAt([]byte("unsynced"), 500*mib)
	must(t, err)
	for range 2 {
		p.ok("migrate", "mnt/sparse", "--to", " B")
		p.expectXattr("sparse", "devices", "b")
	}
	must(t, open.Close())

	p.write("big", 70*mib)
	before := p.xattr("big", "devices")
	mentions(t, p.fails(1, "migrate", "mnt/big", "--to", "b"), "mnt/big", "no space")
	mentions(t, p.fails(1, "migrate", "mnt/big", "--to", "b,z"), `no device "z"`, "a, b")
	mentions(t, p.fails(1, "migrate", "mnt", "--to", "b"), "not a regular file")
	p.expectXattr("big", "devices", before)
}

func TestTierCommands(t *testing.T) {
	mountedOrNot(t, []string{small("fast"), "slow,size=64M,class=hdd", "--raid", "none"}, func(t *testing.T, p *pool, leave func()) {
		p.ok("tier", "set", "tank", "policy=off")
		p.write("file", mib)
		leave()
		mentions(t, p.ok("tier", "set", "tank"), "policy=off\n")
		mentions(t, p.fails(2, "tier", "set", "tank", "policy=magic"), "magic")
		mentions(t, p.fails(2, "tier", "set", "tank", "policy=rank", "colour=red"), "colour")
		if settings := jsonOf[map[string]string](p, 0, "tier", "set", "tank"); settings["policy"] != "off" {
			t.Errorf("a refused change was made: %v", settings)
		}
		mentions(t, p.ok("tier", "set", "tank", " Policy = RANK "), "policy=rank\n")
		mentions(t, p.ok("tier", "run", "tank", "--dry-run"), "Would make")
		mentions(t, p.ok("tier", "run", "tank"), "Made")
	})
}

func TestTierRunActsOnOpenSessions(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("fast"), "slow,size=64M,class=hdd", "--raid", "none").mount()
	p.ok("tier", "set", "tank", "interval=24h")
	data := p.write("hot", 8000)
	p.ok("migrate", "mnt/hot", "--to", "slow")
	for range 5 {
		p.remount()
		p.verify("hot", data)
	}
	mentions(t, p.ok("tier", "run", "tank", "--dry-run"), "/hot")
	p.expectXattr("hot", "devices", "slow")
	mentions(t, p.ok("tier", "run", "tank"), "/hot")
	p.expectXattr("hot", "devices", "fast")
	mentions(t, p.ok("explain", "mnt/hot"), "from slow to fast")
}
