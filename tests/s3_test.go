package tests

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"loris/internal/testrig/s3test"
)

// cloud is a server, and a file with its keys.
type cloud struct {
	*s3test.Server
	credentials string
}

func newCloud(t testing.TB) cloud {
	return cloud{s3test.Start(t), credentials(t, s3test.KeyID, s3test.Secret)}
}

func credentials(t testing.TB, id, secret string) string {
	path := filepath.Join(t.TempDir(), "credentials")
	must(t, os.WriteFile(path, fmt.Appendf(nil, "[default]\naws_access_key_id = %s\naws_secret_access_key = %s\n", id, secret), 0o600))
	return path
}

// bare returns the word for a prefix, which is also its name, without keys.
func (c cloud) bare(prefix string) string {
	return fmt.Sprintf("s3://%s/%s,endpoint=%s", s3test.Bucket, prefix, c.URL)
}

func (c cloud) word(prefix string) string { return c.bare(prefix) + ",credentials=" + c.credentials }

// stored returns the bytes below a prefix.
func (c cloud) stored(prefix string) (size int64) {
	_ = filepath.WalkDir(filepath.Join(c.Dir, prefix), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}

func (p *pool) writeDurably(name string, size int) []byte {
	p.t.Helper()
	data := p.write(name, size)
	f, err := os.Open(p.path(name))
	must(p.t, err)
	must(p.t, errors.Join(f.Sync(), f.Close()))
	return data
}

func TestSSDAndBucketHoldSeveralTimesTheSSD(t *testing.T) {
	t.Parallel()
	c := newCloud(t)
	p := newPool(t, small("a"), c.word("cold"), "--raid", "none").mount()
	files := map[string][]byte{}
	for i := range 5 {
		name := fmt.Sprint("f", i)
		files[name] = p.write(name, 40<<20+i)
	}
	p.umount()
	c.Restart()
	p.forget(c.word("cold"), "a")
	p.mount()
	for name, data := range files {
		p.verify(name, data)
	}
	if d := p.expectState("online").device("cold"); d.Class != "remote" || d.Layout != "object" || d.Used < 140<<20 {
		t.Errorf("the bucket is %+v", d)
	}
	p.ok("tier", "set", "tank", "policy=off")
	for name := range files {
		p.ok("migrate", p.path(name), "--to", "cold")
	}
	p.ok("migrate", p.path("f4"), "--to", "a")
	p.remount()
	for _, name := range []string{"f0", "f4"} {
		p.verify(name, files[name])
	}
	for _, name := range []string{"f0", "f1", "f2", "f3"} {
		must(t, os.Remove(p.path(name)))
	}
	eventually(t, "the garbage to go", func() bool { return c.stored("cold") < 4<<20 })
}

func TestMirrorIsImportedFromTheBucketAlone(t *testing.T) {
	t.Parallel()
	c := newCloud(t)
	p := newPool(t, small("a"), c.word("copy")).mount()
	first := p.write("dir/first", 9<<20+1)
	mentions(t, p.ok("status", "tank"), "all local devices", "last checkpoint")
	p.umount()
	must(t, os.Remove(p.image("a")))
	p.forget(c.word("copy"))
	p.mount().verify("dir/first", first)
	p.expectState("degraded")
	second := p.writeDurably("second", 5000)
	p.kill()
	p.mount().verify("second", second)
	p.ok("device", "replace", "tank", "a", small("b"))
	p.expectState("online")
	p.umount()
	p.ok("check", "tank")
	p.forget("b")
	p.mount().verify("dir/first", first)
	p.umount()

	p.ok("import", c.word("copy"))
	p.ok("destroy", "tank", "--force")
	if p.skipCheck = true; c.stored("copy") > 0 {
		t.Errorf("the destroyed pool leaves %d bytes", c.stored("copy"))
	}
}

func TestBucketComesBackByItself(t *testing.T) {
	t.Parallel()
	c := newCloud(t)
	p := newPool(t, small("a"), c.word("copy")+",timeout=2s").mount()
	files := map[string][]byte{"before": p.writeDurably("before", 5<<20)}
	online := func() bool { return p.status().State == "online" }

	c.SetFaults(s3test.Faults{Hangs: 1})
	files["during"] = p.writeDurably("during", 6<<20)
	p.expectState("degraded")
	p.verify("before", files["before"])
	c.SetFaults(s3test.Faults{})
	eventually(t, "the bucket to catch up", online)

	p.umount()
	c.Stop()
	p.mount()
	mentions(t, p.ok("status", "tank"), "degraded", "cannot be reached", "Next step: Check the network")
	files["without"] = p.writeDurably("without", 1<<20)
	c.Restart()
	eventually(t, "the bucket to be found", online)

	p.umount()
	p.forget(c.word("copy"))
	p.mount("-o", "ro").skipCheck = true // which would miss the SSD
	for name, data := range files {
		p.verify(name, data)
	}
}

func TestFaultyServerGivesNoWrongByte(t *testing.T) {
	t.Parallel()
	c := newCloud(t)
	p := newPool(t, small("a"), c.word("cold")+",timeout=4s", "--raid", "none").mount()
	p.ok("policy", "set", p.mnt, "tier=remote")
	c.SetFaults(s3test.Faults{Errors: .08, Throttling: .08, CutRequests: .05, CutReplies: .08, Hangs: .01})
	files := map[string][]byte{}
	for i := range 8 {
		name := fmt.Sprint("f", i)
		files[name] = p.writeDurably(name, i<<20+i+1)
	}
	p.kill()
	p.mount()
	for name, data := range files {
		p.verify(name, data)
	}
	if c.SetFaults(s3test.Faults{}); c.Struck() < 5 || p.xattr("f7", "devices") != "cold" {
		t.Errorf("%d requests met a fault, and a file is on %s", c.Struck(), p.xattr("f7", "devices"))
	}
}

func TestLostObjectIsEIO(t *testing.T) {
	t.Parallel()
	c := newCloud(t)
	p := newPool(t, small("a"), c.word("cold"), "--raid", "none").mount()
	local := p.write("local", 5000)
	p.write("remote", 1<<20)
	p.ok("migrate", p.path("remote"), "--to", "cold")
	p.umount()
	packs, err := filepath.Glob(filepath.Join(c.Dir, "cold/packs/*.data"))
	must(t, errors.Join(err, os.Remove(packs[0])))
	problems, _ := p.exits(1, "check", "tank")
	mentions(t, problems, ".data is missing")
	p.mount().verify("local", local)
	if _, err := os.ReadFile(p.path("remote")); !errors.Is(err, syscall.EIO) {
		t.Errorf("a read gave %v", err)
	}
	must(t, os.Remove(p.path("remote")))
	p.skipCheck = true
}

func TestBadBucketsAreExplained(t *testing.T) {
	t.Parallel()
	c := newCloud(t)
	other := newPool(t, small("a"), c.word("taken"))
	must(t, os.MkdirAll(filepath.Join(c.Dir, "photos"), 0o700))
	must(t, os.WriteFile(filepath.Join(c.Dir, "photos/cat.jpg"), []byte("cat"), 0o600))
	silent, err := net.Listen("tcp", "127.0.0.1:0") // which accepts no connection
	must(t, err)
	defer func() { _ = silent.Close() }()
	p := noPool(t)
	for word, want := range map[string][]string{
		c.bare("p") + ",credentials=" + credentials(t, s3test.KeyID, "wrong"):                   {"does not accept the keys", "AWS_SECRET_ACCESS_KEY"},
		c.bare("p") + ",credentials=" + credentials(t, "WRONG", s3test.Secret):                  {"does not accept the keys"},
		c.bare("p") + ",credentials=nowhere":                                                    {"cannot read the keys", "nowhere"},
		c.word("p") + ",region=mars-1":                                                          {"region="},
		c.word("p") + ",size=1M":                                                                {"too small"},
		strings.Replace(c.word("p"), "//bucket", "//nothing", 1):                                {"bucket does not exist"},
		strings.Replace(c.word("p"), c.URL, "http://"+silent.Addr().String(), 1) + ",timeout=1": {"cannot be reached", "endpoint="},
		c.word("taken"):  {"another Loris pool, named tank", "loris import"},
		c.word("photos"): {"other objects", "cat.jpg"},
	} {
		text := p.fails(1, "create", "tank", small("b"), word)
		mentions(t, text, append(want, "s3://")...)
		if p.lacks("b"); strings.Contains(text, s3test.Secret) || strings.Contains(text, s3test.KeyID) {
			t.Errorf("the keys are in: %s", text)
		}
	}
	mentions(t, p.fails(1, "import", c.word("empty")), "not a Loris device")
	mentions(t, other.fails(1, "device", "add", "tank", c.word("taken")+",name=again", "--force"), "in use as taken")
	other.expectState("online")
}

// It sets variables, so it is not parallel.
func TestKeysReachARunningDaemonAndNoFile(t *testing.T) {
	c := newCloud(t)
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", filepath.Join(t.TempDir(), "none"))
	p := newPool(t, small("a")).mount()
	mentions(t, p.fails(1, "device", "add", "tank", c.bare("cold")), "keys")
	p.skipCheck = true // which would come after the variables have gone
	t.Setenv("AWS_ACCESS_KEY_ID", s3test.KeyID)
	t.Setenv("AWS_SECRET_ACCESS_KEY", s3test.Secret)
	seen := p.ok("device", "add", "tank", c.bare("cold"), "--json")
	data := p.write("f", 100<<10)
	p.ok("migrate", p.path("f"), "--to", "cold")
	daemon := p.daemon
	p.remount()
	p.verify("f", data)
	seen += p.ok("status", "tank", "--json") + p.ok("list", "--json") + daemon.stderr.String()
	p.umount()
	for _, folder := range []string{p.home, c.Dir} {
		must(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				var data []byte
				data, err = os.ReadFile(path)
				seen += string(data)
			}
			return err
		}))
	}
	if strings.Contains(seen, s3test.Secret) || strings.Contains(seen, s3test.KeyID) {
		t.Error("the keys were written down")
	}
}
