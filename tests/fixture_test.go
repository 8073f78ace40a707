package tests

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

var fixtureToMake = flag.String("make-fixture", "", "has TestReleasedFormats first make testdata/NAME.tar.gz, which must be new")

// inventory describes every file of a fixture pool, in its snapshots and other volume too.
func (p *pool) inventory() string {
	var lines []string
	other := p.mountAt("home-volume", "tank/home", "-o", "ro")
	defer other.umount()
	for _, root := range []string{p.mnt, p.path(".snapshots/first"), p.path(".snapshots/second"), other.mnt} {
		must(p.t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
			if err == nil {
				lines = append(lines, strings.TrimPrefix(path, p.dir+"/")+" "+describeFile(p.t, path))
			}
			return err
		}))
	}
	home := p.volume("home")
	return strings.Join(lines, "\n") + fmt.Sprintf("\nhome has a quota of %d\n", home.Quota)
}

func describeFile(t testing.TB, path string) string {
	var st syscall.Stat_t
	must(t, syscall.Lstat(path, &st))
	text := fmt.Sprint(st.Ino, " ", fmt.Sprintf("%o", st.Mode), " ", st.Nlink, st.Uid, st.Gid, st.Rdev, st.Size, st.Mtim, st.Ctim)
	buf := make([]byte, 64<<10)
	n, err := unix.Llistxattr(path, buf)
	must(t, err)
	names := slices.Sorted(strings.FieldsFuncSeq(string(buf[:n]), func(r rune) bool { return r == 0 }))
	data := []byte(nil)
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		data, err = os.ReadFile(path)
		names = append(names, "user.loris.raid", "user.loris.compress")
	case unix.S_IFLNK:
		n, err = unix.Readlink(path, buf)
		data = buf[:max(0, n)]
	}
	must(t, err)
	text += fmt.Sprintf(" %.8x", sha256.Sum256(data))
	for _, name := range names {
		n, err := unix.Lgetxattr(path, name, buf)
		if must(t, err); strings.HasPrefix(name, "user.loris.") {
			text += fmt.Sprintf(" %s=%s", name[len("user.loris."):], buf[:n])
		} else {
			text += fmt.Sprintf(" %s=%.4x", name, sha256.Sum256(buf[:n]))
		}
	}
	return text
}

// TestReleasedFormats opens the pool that was kept of each format. Those are never made again.
func TestReleasedFormats(t *testing.T) {
	t.Parallel()
	if *fixtureToMake != "" {
		makeFixture(t, *fixtureToMake)
	}
	archives, err := filepath.Glob("testdata/format*.tar.gz")
	if must(t, err); len(archives) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, archive := range archives {
		want, err := os.ReadFile(strings.TrimSuffix(archive, ".tar.gz") + ".txt")
		must(t, err)
		archive, err = filepath.Abs(archive)
		must(t, err)
		p, c := noPool(t), newCloud(t)
		p.run("tar", "--no-same-owner", "-xzf", archive)
		p.run("mv", "bucket", filepath.Join(c.Dir, "bucket"))
		p.ok("import", "d", c.word("bucket"), "c", "b", "a")
		p.ok("check", "tank")
		compare := func() {
			t.Helper()
			for got, i := strings.Split(p.inventory(), "\n"), 0; !slices.Equal(got, strings.Split(string(want), "\n")); i++ {
				if line := strings.Split(string(want), "\n")[i]; got[i] != line {
					t.Fatalf("%s has\n%s\nin place of\n%s", archive, got[i], line)
				}
			}
		}
		p.mount("-o", "ro")
		compare()
		p.remount()
		compare()
		if report := jsonOf[scrubReport](p, 0, "scrub", "tank"); report.Repaired > 0 {
			t.Errorf("%+v", report)
		}
		data := p.write("new", 3*mib)
		p.ok("snapshot", "destroy", "tank@first")
		p.remount()
		p.verify("new", data)
		p.umount()
		p.ok("check", "tank")
	}
}

// makeFixture leaves a pool as a power cut would, with operations in its intent log.
func makeFixture(t *testing.T, name string) {
	stem, err := filepath.Abs(filepath.Join("testdata", name))
	must(t, err)
	if _, err := os.Stat(stem + ".tar.gz"); err == nil {
		t.Fatalf("%s exists", name)
	}
	c := newCloud(t)
	p := newPool(t, "a,size=64M,class=ssd", "b,size=64M,class=ssd,layout=log", "c,size=64M,class=hdd", "d,size=64M,class=hdd,layout=log", c.word("bucket")).mount()
	p.skipCheck = true
	p.ok("tier", "set", "tank", "policy=off")
	for _, policy := range []string{
		"raid=none", "raid=mirror", "raid=mirror:3", "raid=stripe:3 stripe=16K", "raid=parity:2+1", "raid=parity:2+2 stripe=8K",
		"compress=zstd", "compress=zstd raid=parity:3+1", "tier=hdd importance=low", "tier=remote",
	} {
		folder := p.path(strings.NewReplacer(" ", ",").Replace(policy))
		must(t, os.Mkdir(folder, 0o755))
		p.line("policy set " + folder + " " + policy)
		p.shell(fmt.Sprintf(`cd %s; seq -f "%%g %s" 12000 >text; truncate -s 2M text; seq 2000 >>text; echo small >small`, folder, policy))
	}
	p.write("compress=zstd/noise", 70_000)
	p.shell(`cd mnt; mkdir -p kinds/many; cd kinds; echo linked >one; ln one two; ln -s one symlink; mkfifo fifo; mknod null c 1 3
		touch empty; chown 1000:1001 empty; chmod 4750 empty; fallocate -l 3M promised; for i in $(seq 300); do : >many/$i; done`)
	must(t, setXattr(p.path("kinds/one"), "user.long", strings.Repeat("long", 3000)))
	acl := "\x02\x00\x00\x00\x01\x00\x06\x00\xff\xff\xff\xff\x02\x00\x04\x00\xe8\x03\x00\x00" +
		"\x04\x00\x04\x00\xff\xff\xff\xff\x10\x00\x04\x00\xff\xff\xff\xff\x20\x00\x00\x00\xff\xff\xff\xff"
	must(t, setXattr(p.path("kinds/one"), "system.posix_acl_access", acl))
	p.line("snapshot create tank@first")
	p.shell("rm -r mnt/kinds/many; for file in mnt/*/text; do echo changed | dd of=$file bs=1000 seek=70 conv=notrunc; done")
	p.ok("clone", p.path("raid=parity:2+1/text"), p.path("raid=parity:2+1/clone"))
	p.ok("clone", p.path("compress=zstd/text"), p.path("compress=zstd/clone"))
	must(t, copyBetween(p.path("raid=mirror/text"), p.path("shifted"), 8192, 4096, 100_000))
	p.line("snapshot create tank@second")
	p.line("volume create tank/home compress=zstd --quota 10M")
	home := p.mountAt("home-volume", "tank/home")
	home.shell("seq 20000 >home-volume/numbers; echo more >>mnt/raid=parity:2+1/clone")
	home.umount()
	p.remount()
	p.shell("seq 3000 >mnt/logged; mv mnt/kinds/two mnt/moved; sync mnt/logged mnt/moved")
	p.shell("mkdir kept; cp --sparse=always a b c d kept; cp -r " + filepath.Join(c.Dir, "bucket") + " kept/bucket")
	must(t, os.MkdirAll("testdata", 0o755))
	must(t, os.WriteFile(stem+".txt", []byte(p.inventory()), 0o644))
	p.run("tar", "-C", "kept", "--sparse", "--numeric-owner", "-czf", stem+".tar.gz", "a", "b", "c", "d", "bucket")
	p.umount()
}
