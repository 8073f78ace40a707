package tests

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

const (
	mib = 1 << 20
	// timeout only ends what hangs, so it is generous.
	timeout = 3 * time.Minute
	// binaryVariable passes the binary's path from TestMain to the tests. If it is
	// set beforehand, that binary is tested instead of a new one.
	binaryVariable = "LORIS_TEST_BINARY"
)

func TestMain(m *testing.M) {
	if err := runWithBinary(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func runWithBinary(m *testing.M) error {
	if os.Getenv(binaryVariable) == "" {
		dir, err := os.MkdirTemp("", "loris-bin")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
		binary := filepath.Join(dir, "loris")
		if output, err := exec.Command("go", "build", "-buildvcs=false", "-tags=weak_keys_for_tests", "-o", binary, "loris/cmd/loris").CombinedOutput(); err != nil {
			return fmt.Errorf("building loris: %w\n%s", err, output)
		}
		_ = os.Chmod(dir, 0o755) // for tests that run it as another user
		_ = os.Setenv(binaryVariable, binary)
	}
	_ = os.Setenv("LORIS_SEARCH", "") // so that no test reads the machine's own disks
	_ = os.Unsetenv("LORIS_KEY_FILE")
	m.Run()
	return nil
}

// pool is a pool named tank, with a folder and a state folder of its own. Commands
// run in that folder, so a device can be as short as "a,size=128M,class=ssd".
type pool struct {
	t         testing.TB
	dir       string
	home      string
	mnt       string
	binary    string              // that runs the commands, if not the one under test
	user      *syscall.Credential // who runs the commands, if not the test's user
	daemon    *process            // nil unless mount started one
	skipCheck bool                // for a test that leaves the pool damaged, or none at all

	environment []string // of its commands, beyond the test's own
}

// newPool creates a pool from the arguments that follow "create tank".
func newPool(t testing.TB, args ...string) *pool {
	t.Helper()
	p := noPool(t)
	p.ok(append([]string{"create", "tank"}, args...)...)
	p.skipCheck = false
	return p
}

// noPool makes only the folders.
func noPool(t testing.TB) *pool {
	t.Helper()
	dependOnSources()
	// Not t.TempDir: its name may hold commas, and other users cannot enter it.
	dir, err := os.MkdirTemp("", "loris-test")
	must(t, err)
	dir, err = filepath.EvalSymlinks(dir)
	must(t, err)
	p := &pool{t: t, dir: dir, home: filepath.Join(dir, "home"), mnt: filepath.Join(dir, "mnt"), skipCheck: true}
	t.Cleanup(p.remove)
	t.Cleanup(p.finish)
	must(t, os.Mkdir(p.mnt, 0o755))
	return p
}

// dependOnSources lists the module's folders during a test. Otherwise go test
// would keep its cached result when only the binary's sources have changed.
func dependOnSources() {
	_ = filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && strings.Contains(path, "/.") {
			return fs.SkipDir
		}
		return err
	})
}

// finish unmounts as a user would, and checks the pool.
func (p *pool) finish() {
	if p.mounted() {
		p.umount()
	}
	if !p.skipCheck && !p.t.Failed() {
		p.ok("check", "tank")
	}
}

// remove clears up after finish, however that went.
func (p *pool) remove() {
	if p.daemon != nil {
		p.daemon.stop()
		p.t.Logf("the daemon said:\n%s", &p.daemon.stderr)
	}
	left, _ := mountinfo.GetMounts(mountinfo.PrefixFilter(p.dir))
	for i := range left {
		detach(left[len(left)-1-i].Mountpoint)
	}
	must(p.t, os.RemoveAll(p.dir))
}

func detach(dir string) {
	if unix.Unmount(dir, unix.MNT_DETACH) != nil {
		_ = exec.Command("fusermount3", "-uz", dir).Run()
	}
}

// path returns the path of a file in the mount.
func (p *pool) path(name string) string { return filepath.Join(p.mnt, name) }

// image returns the path of a file in the pool's folder.
func (p *pool) image(name string) string { return filepath.Join(p.dir, name) }

// process is a running loris. Its output may be read once it has ended.
type process struct {
	*exec.Cmd
	stdout, stderr bytes.Buffer
	ended          chan struct{}
	daemon         *process // that it may be waiting for
}

// start runs loris in the background. The caller must wait for it or stop it.
func (p *pool) start(args ...string) *process {
	p.t.Helper()
	c := &process{Cmd: exec.Command(cmp.Or(p.binary, os.Getenv(binaryVariable)), args...), ended: make(chan struct{}), daemon: p.daemon}
	c.Dir, c.Env = p.dir, append(os.Environ(), "LORIS_HOME="+p.home)
	c.Env = append(c.Env, p.environment...)
	c.Stdout, c.Stderr = &c.stdout, &c.stderr
	c.SysProcAttr = &syscall.SysProcAttr{Credential: p.user, Pdeathsig: syscall.SIGKILL}
	must(p.t, c.Start())
	go func() {
		_ = c.Wait()
		close(c.ended)
	}()
	return c
}

func (c *process) running() bool {
	select {
	case <-c.ended:
		return false
	default:
		return true
	}
}

func (c *process) stop() {
	_ = c.Process.Kill()
	<-c.ended
}

// wait returns the exit code, which is -1 after a fatal signal.
func (c *process) wait(t testing.TB) int {
	t.Helper()
	select {
	case <-c.ended:
	case <-time.After(timeout):
		_ = c.Process.Signal(syscall.SIGQUIT) // for its stacks
		if c.daemon != nil {
			_ = c.daemon.Process.Signal(syscall.SIGQUIT)
		}
		time.Sleep(time.Second)
		c.stop()
		t.Fatalf("%q hangs:\n%s", c.Args[1:], &c.stderr)
	}
	return c.ProcessState.ExitCode()
}

// exits runs a command that must end with the given code.
func (p *pool) exits(code int, args ...string) (stdout, stderr string) {
	p.t.Helper()
	c := p.start(args...)
	if got := c.wait(p.t); got != code {
		p.t.Fatalf("loris %q: exit %d, want %d\n%s%s", args, got, code, &c.stdout, &c.stderr)
	}
	return c.stdout.String(), c.stderr.String()
}

// ok runs a command that must succeed, and returns its standard output.
func (p *pool) ok(args ...string) string {
	p.t.Helper()
	stdout, _ := p.exits(0, args...)
	return stdout
}

// fails runs a command that must end with the given code, and returns its standard error.
func (p *pool) fails(code int, args ...string) string {
	p.t.Helper()
	_, stderr := p.exits(code, args...)
	return stderr
}

// jsonOf runs a command with --json that must end with the given code.
func jsonOf[T any](p *pool, code int, args ...string) (answer T) {
	p.t.Helper()
	stdout, _ := p.exits(code, append([]string{"--json"}, args...)...)
	if err := json.Unmarshal([]byte(stdout), &answer); err != nil {
		p.t.Fatalf("loris %q: %v\n%s", args, err, stdout)
	}
	return answer
}

// poolStatus is spelt out here, so that the tests hold the JSON to its contract.
type poolStatus struct {
	State     string         `json:"state"`
	LostFiles []string       `json:"lost_files"`
	Devices   []deviceStatus `json:"devices"`
	Resting   string         `json:"resting"`
	Next      string         `json:"next_step"`
}

type deviceStatus struct {
	Name           string `json:"name"`
	Path           string `json:"path"`
	State          string `json:"state"`
	Class          string `json:"class"`
	Layout         string `json:"layout"`
	Size           int64  `json:"size"`
	Used           int64  `json:"used"`
	Leaving        bool   `json:"leaving"`
	ReadErrors     int64  `json:"read_errors"`
	WriteErrors    int64  `json:"write_errors"`
	ChecksumErrors int64  `json:"checksum_errors"`
}

func (p *pool) status() poolStatus {
	p.t.Helper()
	return jsonOf[poolStatus](p, 0, "status", "tank")
}

// device returns the status of a device, which is zero if the pool has no such.
func (s poolStatus) device(name string) deviceStatus {
	for _, d := range s.Devices {
		if d.Name == name {
			return d
		}
	}
	return deviceStatus{}
}

// unavailable skips a test that this machine cannot run, except in CI.
func unavailable(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(why)
	}
	t.Skip(why)
}

func needFUSE(t testing.TB) {
	t.Helper()
	if err := unix.Access("/dev/fuse", unix.R_OK|unix.W_OK); err != nil {
		unavailable(t, "cannot mount: /dev/fuse: "+err.Error())
	}
	if _, err := exec.LookPath("fusermount3"); err != nil && os.Geteuid() != 0 {
		unavailable(t, "cannot mount: "+err.Error())
	}
}

func (p *pool) mounted() bool {
	found, err := mountinfo.GetMounts(mountinfo.SingleEntryFilter(p.mnt))
	return err == nil && len(found) > 0
}

// mount starts the daemon as a child, with any further arguments.
func (p *pool) mount(args ...string) *pool {
	p.t.Helper()
	needFUSE(p.t)
	p.daemon = p.start(append([]string{"mount", "tank", p.mnt, "--foreground"}, args...)...)
	eventually(p.t, "the mount", func() bool { return p.mounted() || !p.daemon.running() })
	if !p.daemon.running() {
		if strings.Contains(p.daemon.stderr.String(), "check that /dev/fuse exists") {
			unavailable(p.t, p.daemon.stderr.String())
		}
		p.t.Fatal("the mount failed")
	}
	// The daemon still opens a file of its own in the mount, which makes that busy.
	// It answers commands only afterwards.
	p.ok("status", "tank")
	return p
}

// umount unmounts, and waits for the daemon to end well.
func (p *pool) umount() {
	p.t.Helper()
	p.ok("umount", p.mnt)
	p.awaitDaemon()
}

// awaitDaemon waits for a daemon that has been told to end.
func (p *pool) awaitDaemon() {
	p.t.Helper()
	if p.daemon != nil && p.daemon.wait(p.t) != 0 {
		p.t.Fatal("the daemon failed")
	}
	p.daemon = nil
}

func (p *pool) remount(args ...string) {
	p.t.Helper()
	p.umount()
	p.mount(args...)
}

// kill ends the daemon as kill -9 does, and clears its mount.
func (p *pool) kill() {
	p.daemon.stop()
	p.daemon = nil
	detach(p.mnt)
}

// forget loses all but the devices, as on a new machine, and imports some.
func (p *pool) forget(devices ...string) {
	p.t.Helper()
	must(p.t, os.RemoveAll(p.home))
	p.ok(append([]string{"import"}, devices...)...)
}

// unplug hides an image of the unmounted pool, and plug brings it back.
func (p *pool) unplug(name string) { must(p.t, os.Rename(p.image(name), p.image(name+".away"))) }
func (p *pool) plug(name string)   { must(p.t, os.Rename(p.image(name+".away"), p.image(name))) }

// write fills a file of the mount with random bytes, and returns them.
func (p *pool) write(name string, size int) []byte {
	p.t.Helper()
	var seed [32]byte
	copy(seed[:], fmt.Sprint(size, name))
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(data)
	must(p.t, os.MkdirAll(filepath.Dir(p.path(name)), 0o755))
	must(p.t, os.WriteFile(p.path(name), data, 0o644))
	return data
}

// verify reads a file of the mount, which must hold the given bytes.
func (p *pool) verify(name string, want []byte) {
	p.t.Helper()
	got, err := os.ReadFile(p.path(name))
	if must(p.t, err); !bytes.Equal(got, want) {
		p.t.Fatalf("%q has %d bytes that differ from the %d written", name, len(got), len(want))
	}
}

// xattr returns the value of user.loris.KEY on a file of the mount.
func (p *pool) xattr(name, key string) string {
	p.t.Helper()
	value := make([]byte, 4096)
	n, err := unix.Getxattr(p.path(name), "user.loris."+key, value)
	must(p.t, err)
	return string(value[:n])
}

// run runs another program in the pool's folder, and returns its output.
func (p *pool) run(program string, args ...string) string {
	p.t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		unavailable(p.t, err.Error())
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	c := exec.CommandContext(ctx, program, args...)
	c.Dir, c.WaitDelay = p.dir, time.Second
	output, err := c.CombinedOutput()
	if err != nil {
		p.t.Fatalf("%s %q: %v\n%s", program, args, err, output)
	}
	return string(output)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// mentions requires a text to hold each of some phrases.
func mentions(t testing.TB, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q is missing from:\n%s", phrase, text)
		}
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(timeout); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
