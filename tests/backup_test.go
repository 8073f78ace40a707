package tests

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// bash runs a shell script in the pool's folder that must end with a code, and returns its
// output. It can call loris.
func (p *pool) bash(code int, text string) string {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	c := exec.CommandContext(ctx, "bash", "-euo", "pipefail", "-c", `loris() { "$`+binaryVariable+`" "$@"; }; `+text)
	c.Dir, c.Env, c.WaitDelay = p.dir, append(os.Environ(), "LORIS_HOME="+p.home), time.Second
	output, err := c.CombinedOutput()
	if c.ProcessState.ExitCode() != code {
		p.t.Fatalf("%s\nends with %v, not %d:\n%s", text, err, code, output)
	}
	return string(output)
}

// withVault adds a second pool, which is checked when the test ends.
func (p *pool) withVault() *pool {
	p.line("create vault v1,size=128M,class=ssd v2,size=128M,class=ssd")
	p.t.Cleanup(func() {
		if !p.t.Failed() {
			p.line("check vault")
		}
	})
	return p
}

// everything describes each file in a mount, with its holes.
func (p *pool) everything() string {
	var lines []string
	must(p.t, filepath.WalkDir(p.mnt, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		line := fmt.Sprintf("%q %s", strings.TrimPrefix(path, p.mnt), describeFile(p.t, path))
		if entry.Type().IsRegular() {
			err = withFile(path, os.O_RDONLY, func(f *os.File) error {
				data, _ := f.Seek(0, unix.SEEK_DATA) // it may be all hole
				hole, _ := f.Seek(data, unix.SEEK_HOLE)
				line += fmt.Sprint(" ", data, hole)
				return nil
			})
		}
		lines = append(lines, line)
		return err
	}))
	return strings.Join(lines, "\n") + "\n"
}

// contentsOf mounts a volume or a snapshot for a moment, and describes it.
func (p *pool) contentsOf(name string) string {
	p.t.Helper()
	view := p.mountAt("view", name)
	defer view.umount()
	return view.everything()
}

func (p *pool) holds(name, want string) {
	p.t.Helper()
	if got := p.contentsOf(name); got != want {
		p.t.Fatalf("%s has\n%s\nand not\n%s", name, got, want)
	}
}

func (p *pool) snapshotNames(volume string) string {
	p.t.Helper()
	var names []string
	for _, s := range jsonOf[[]snapshotRow](p, 0, "snapshot", "list", volume) {
		names = append(names, s.Name)
	}
	return strings.Join(names, " ")
}

// makeTwoDays gives the mount files of every kind, and the snapshots monday and tuesday.
func (p *pool) makeTwoDays() {
	p.write("docs/letter", 9000)
	p.bash(0, `cd mnt; umask 022
		mkdir -p docs/deep/er empty packed; loris policy set packed compress=zstd importance=low
		seq 3000 >packed/numbers; echo one >$'odd \n\xff*'; echo gone >old; echo a >a; echo b >b
		truncate -s 3M sparse; echo middle | dd of=sparse bs=1M seek=1 conv=notrunc status=none
		ln docs/letter twin; ln -s ../nowhere docs/link; mkfifo fifo; loris clone docs/letter clone
		setfacl -m u:1234:r a; setfacl -d -m g:99:rx docs/deep; chmod 4755 b; touch -d 1960-01-01 empty`)
	must(p.t, setXattr(p.path("a"), "user.long", strings.Repeat("x", 5000)))
	p.line("snapshot create tank@monday")
	must(p.t, unix.Removexattr(p.path("a"), "user.long"))
	p.bash(0, `cd mnt; umask 022
		mv docs papers; mv a spare; mv b a; mv spare b; rm old; echo new >papers/deep/new
		fallocate -p -l 4096 twin; echo more >>packed/numbers; loris clone clone second-clone
		loris snapshot create tank@tuesday`)
}

func TestSendAndReceive(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd").mount().withVault()
	p.makeTwoDays()
	monday, tuesday := p.contentsOf("tank@monday"), p.contentsOf("tank@tuesday")
	mentions(t, p.bash(0, "loris send tank@monday | loris receive vault/home"), "Received snapshot monday")
	p.holds("vault/home", monday) // which gives its files new access times
	p.bash(0, "loris send tank@tuesday --from monday >increment; loris receive vault/home <increment")
	p.holds("vault/home", tuesday)
	p.holds("vault/home@monday", monday)
	mentions(t, p.bash(1, "loris receive vault/home <increment"), "has snapshot tuesday already")

	// Back again, beside the original, from streams that follow each other.
	p.bash(0, "{ loris send vault/home@monday; loris send vault/home@tuesday --from @monday; } | loris receive tank/restored")
	p.holds("tank/restored", tuesday)

	replica := p.mountAt("replica", "vault/home")
	replica.write("stray", 100)
	p.write("wednesday", 100)
	p.bash(0, "loris snapshot create tank@wednesday; loris send tank@wednesday --from tuesday >increment")
	mentions(t, p.bash(1, "loris receive vault/home --force <increment"), "vault/home is mounted")
	replica.umount()
	p.line("snapshot create vault/home@local")
	mentions(t, p.bash(1, "loris receive vault/home <increment"), "has been changed since snapshot tuesday", "--force", "local")
	mentions(t, p.bash(1, "loris send tank@monday | loris receive vault/home --force || exit 1"), "already")
	p.bash(0, "loris receive vault/home --force <increment")
	p.holds("vault/home", p.contentsOf("tank@wednesday"))
	if names := p.snapshotNames("vault/home"); names != "monday tuesday wednesday" {
		t.Errorf("the replica has %s", names)
	}
}

func TestBadStreamsChangeNothingThatShows(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd").mount().withVault()
	p.write("first", 3*mib)
	p.line("snapshot create tank@one")
	p.write("second", 3*mib)
	p.bash(0, "rm mnt/first; loris snapshot create tank@two; loris send tank@one >full; loris send tank@two --from one >increment")
	spoil := func(name string) {
		whole := p.readImage(name)
		damaged := bytes.Clone(whole)
		damaged[2*mib+mib/2] ^= 1
		must(t, os.WriteFile(p.image("damaged"), damaged, 0o600))
		must(t, os.WriteFile(p.image("short"), whole[:2*mib+mib/2], 0o600))
	}
	const version2 = `LORISSND\x02\x00\x00\x00\x46\x68\x00\xf7`
	for input, phrase := range map[string]string{
		"true": "no stream", "echo hello": "not a Loris stream", "printf '" + version2 + "'": "newer Loris", "head -c 1000 increment": "needs its base",
	} {
		mentions(t, p.bash(1, input+" | loris receive vault/home"), "vault/home", phrase)
	}
	spoil("full")
	mentions(t, p.bash(1, "loris receive vault/home <damaged"), "is damaged between bytes")
	complaint := p.bash(1, "loris receive vault/home <short")
	mentions(t, complaint, "cut short", "--abort")
	if list := jsonOf[[]volumeRow](p, 0, "volume", "list", "vault"); len(list) != 1 {
		t.Errorf("the volumes are %+v", list)
	}
	p.refuses(1, "volume create vault/home", "unfinished", "--abort")
	p.bash(0, "loris send tank@one "+regexp.MustCompile(`--resume [\d.]*\d`).FindString(complaint)+" >rest; loris receive vault/home <rest")
	if rest := len(p.readImage("rest")); rest > mib+1000 {
		t.Errorf("the rest of the stream has %d bytes", rest)
	}
	mentions(t, p.bash(1, "loris receive vault/other <rest"), "without --resume")

	one := p.contentsOf("tank@one")
	spoil("increment")
	mentions(t, p.bash(1, "loris receive vault/home <short"), "cut short")
	p.line("check vault")
	view := p.mountAt("readonly", "vault/home", "-o", "ro")
	if view.everything() != one || view.bash(0, "ls readonly/.snapshots") != "one\n" {
		t.Error("a read-only mount shows the unfinished transfer")
	}
	view.umount()
	mentions(t, p.line("receive vault/home --status"), "--resume")
	p.holds("vault/home", one)
	p.refuses(1, "receive vault/home --abort", "no unfinished transfer")
	mentions(t, p.bash(1, "loris receive vault/home <damaged"), "is damaged")
	mentions(t, p.bash(0, "loris receive vault/home --json <increment"), `"resumed": true`)
	p.holds("vault/home", p.contentsOf("tank@two"))

	mentions(t, p.bash(1, "head -c 2500000 full | loris receive vault/other"), "cut short")
	p.line("receive vault/other --abort")
	p.line("volume create vault/other")
	mentions(t, p.bash(1, "loris send tank@two >/dev/full"), "no space left")
	p.refuses(1, "send tank@one --from two", "not older")
	p.refuses(2, "send tank@one --from vault/home@one", "one volume")
	p.refuses(2, "send tank@one --resume 12", "--status")
	p.refuses(2, "send tank", "names no snapshot")
}

func TestAVolumeIsBusyWhileItIsReceived(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd").mount()
	p.write("file", 3*mib)
	p.bash(0, "loris volume create tank/copy; loris snapshot create tank@one; loris send tank@one >full")
	c := exec.Command(os.Getenv(binaryVariable), "receive", "tank/copy")
	c.Env = append(os.Environ(), "LORIS_HOME="+p.home)
	input, err := c.StdinPipe()
	must(t, errors.Join(err, c.Start()))
	defer func() { _ = c.Process.Kill() }()
	_, err = input.Write(p.readImage("full")[:2*mib])
	must(t, err)
	eventually(t, "the transfer", func() bool { return strings.Contains(p.line("receive tank/copy --status"), "--resume") })
	must(t, os.Mkdir(p.image("view"), 0o755))
	for _, command := range []string{"mount tank/copy view", "snapshot create tank/copy@x", "volume destroy tank/copy", "volume rename tank/copy x", "receive tank/copy --abort"} {
		p.refuses(1, command, "is being received")
	}
	must(t, c.Process.Signal(os.Interrupt))
	if err := c.Wait(); c.ProcessState.ExitCode() != 1 {
		t.Fatalf("Ctrl-C gives %v", err)
	}
	p.kill()
	mentions(t, p.bash(0, "loris receive tank/copy --json <full"), `"resumed": true`)
	p.holds("tank/copy", p.contentsOf("tank@one"))
}

var streamToMake = flag.String("make-stream", "", "has TestReleasedStreams first make testdata/NAME.stream, which must be new")

// TestReleasedStreams receives each stream that a release has written.
func TestReleasedStreams(t *testing.T) {
	t.Parallel()
	if name := filepath.Join("testdata", *streamToMake); *streamToMake != "" {
		p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd").mount()
		p.makeTwoDays()
		p.bash(0, "{ loris send tank@monday; loris send tank@tuesday --from monday; } >stream")
		for suffix, data := range map[string][]byte{".stream": p.readImage("stream"), ".txt": []byte(p.contentsOf("tank@monday") + p.contentsOf("tank@tuesday"))} {
			must(t, withFile(name+suffix, os.O_WRONLY|os.O_CREATE|os.O_EXCL, func(f *os.File) error {
				_, err := f.Write(data)
				return err
			}))
		}
	}
	streams, _ := filepath.Glob("testdata/*.stream")
	if len(streams) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, path := range streams {
		input, inputErr := os.ReadFile(path)
		want, err := os.ReadFile(strings.TrimSuffix(path, ".stream") + ".txt")
		p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd")
		must(t, errors.Join(inputErr, err, os.WriteFile(p.image("stream"), input, 0o600)))
		p.bash(0, "loris receive tank <stream")
		if got := p.contentsOf("tank@monday") + p.contentsOf("tank@tuesday"); got != string(want) {
			t.Errorf("%s gives\n%s", path, got)
		}
	}
}

func TestDiffCloneAndRename(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd").mount()
	p.write("large", 8*mib)
	p.makeTwoDays()
	type difference struct {
		Change  string `json:"change"`
		Path    string `json:"path"`
		OldPath string `json:"old_path"`
	}
	want := []difference{
		{"renamed", "/a", "/b"}, {"renamed", "/b", "/a"}, {"modified", "/b", ""}, {"removed", "/old", ""}, {"modified", "/packed/numbers", ""},
		{"renamed", "/papers", "/docs"}, {"added", "/papers/deep/new", ""}, {"modified", "/papers/letter", ""}, {"added", "/second-clone", ""}, {"modified", "/twin", ""},
	}
	if got := jsonOf[[]difference](p, 0, "snapshot", "diff", "tank@monday", "Tank/main@tuesday"); !slices.Equal(got, want) {
		t.Errorf("the diff is %q", got)
	}
	mentions(t, p.line("snapshot diff tank@tuesday monday"), "renamed   /papers -> /docs\n", "added     /old\n")
	if same := p.line("snapshot diff tank@monday monday --json"); same != "[]\n" {
		t.Errorf("a snapshot differs from itself: %s", same)
	}

	monday, before := p.contentsOf("tank@monday"), p.used()
	p.line("volume clone tank@monday tank/trial")
	if grown := p.used() - before; grown > 2*mib {
		t.Errorf("the clone takes %d bytes", grown)
	}
	p.refuses(1, "volume clone tank@monday tank/TRIAL", "already a volume")
	p.refuses(2, "volume clone tank@monday other/x", "replicate")
	p.refuses(2, "snapshot diff tank@monday tank/trial@x", "one volume")
	p.line("snapshot destroy tank@monday")
	p.holds("tank/trial", monday)
	trial := p.mountAt("trial", "tank/trial")
	data := trial.write("large", 100)
	p.line("snapshot create tank/trial@kept")
	p.refuses(1, "volume rename tank/trial work", "is mounted")
	trial.umount()
	p.refuses(1, "volume rename tank/trial main", "already a volume")
	p.refuses(1, "volume rename tank work", "main volume")
	p.refuses(2, "volume rename tank/trial a*b", "for a name")
	p.line("volume rename tank/trial Trial")
	p.line("volume rename tank/trial tank/work")
	p.mountAt("trial", "tank/work@kept").verify("large", data)
	if p.volume("Trial").Name != "" || p.du("large") < 8*mib {
		t.Error("the old name is still there, or the original has changed")
	}
}

type destroyed struct {
	Snapshots []string `json:"snapshots"`
	Frees     int64    `json:"frees"`
}

func TestSpaceThatSnapshotsHoldTogether(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd").mount()
	p.write("abcd", mib)
	p.line("snapshot create tank@a")
	p.write("bc", 4*mib)
	p.bash(0, "cd mnt; loris snapshot create tank@b; loris snapshot create tank@c; rm bc; loris sync .")
	p.remount() // by which time the file has been freed
	p.bash(0, "loris snapshot create tank@d; rm mnt/abcd")
	p.umount()
	for names, mebibytes := range map[string]int64{"b": 0, "b%c": 8, "c,b": 8, "a,c%": 0, "%c": 8, "%": 10} {
		if got := jsonOf[destroyed](p, 0, "snapshot", "destroy", "tank@"+names, "--dry-run"); got.Frees != mebibytes*mib {
			t.Errorf("%s would free %+v", names, got)
		}
	}
	type volume struct {
		SnapshotsUsed int64 `json:"snapshots_used"`
	}
	if used := jsonOf[[]volume](p, 0, "volume", "list", "tank")[0].SnapshotsUsed; used != 10*mib {
		t.Errorf("the snapshots use %d bytes", used)
	}
	p.refuses(1, "snapshot destroy tank@a tank@nothing", "no snapshot")
	p.refuses(1, "snapshot destroy tank@c%b", "b%c")
	p.refuses(2, "snapshot destroy tank@a,", "for a name")
	p.refuses(2, "snapshot destroy tank@a other@a", "two pools")
	view := p.mountAt("view", "tank@c")
	p.refuses(1, "snapshot destroy tank@b%c", "is mounted")
	view.umount()
	before := p.used()
	mentions(t, p.line("snapshot destroy tank@b tank/main@c"), "Destroyed 2 snapshots")
	if names, freed := p.snapshotNames("tank"), before-p.used(); names != "a d" || freed < 7*mib {
		t.Errorf("%s are left, and %d bytes are freed", names, freed)
	}
}

func TestTheDaemonKeepsSnapshots(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd")
	p.refuses(2, "volume set tank --keep yearly=1", "hourly, daily")
	p.line("volume create tank/home --keep Monthly=2,daily=1")
	mentions(t, p.line("volume list tank --json"), `"keep": "daily=1,monthly=2"`, `"keep": "none"`)
	p.mount()
	eventually(t, "the snapshot that was due", func() bool { return p.snapshotNames("tank/home") != "" })
	data := p.write("file", 100)
	p.bash(0, "ls mnt/.snapshots; loris volume set tank --keep monthly=1")
	name := strings.TrimSpace(p.shell("ls mnt/.snapshots"))
	p.verify(".snapshots/"+name+"/file", data)
	// This is what Samba makes of shadow:format = auto-%Y.%m.%d-%H.%M.%S.
	if taken, err := time.Parse("auto-2006.01.02-15.04.05", name); err != nil || time.Since(taken).Abs() > 10*time.Minute {
		t.Errorf("the snapshot is named %s: %v", name, err)
	}
	p.bash(0, "loris send tank@"+name+" >/dev/null; loris volume set tank --keep none")
	mentions(t, p.line("snapshot list tank/main"), name, "loris send")
	mentions(t, p.line("snapshot list tank/main --json"), `"taken_by": "keep"`)
}
