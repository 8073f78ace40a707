package naming

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"loris/file"
)

const (
	nobody = 65534
	// patience is how long a test may take before its daemon is killed, which
	// wakes every call that hangs on the mount.
	patience = 2 * time.Minute
)

// mounted is a mount whose daemon is a child process.
type mounted struct {
	*testing.T
	dir     string
	daemon  *exec.Cmd
	orders  io.WriteCloser
	answers *json.Decoder
	log     bytes.Buffer
}

// mount starts a daemon that checks the volume after every operation, and again
// at the end of the test.
func mount(t *testing.T, options string) *mounted {
	t.Helper()
	return mountAs(t, os.Getuid(), options)
}

func mountAs(t *testing.T, uid int, options string) *mounted {
	t.Helper()
	// Other users cannot enter t.TempDir.
	dir, err := os.MkdirTemp("", "loris-naming-")
	m := &mounted{T: t, dir: dir, daemon: exec.Command("/proc/self/exe")}
	m.ok(err)
	t.Cleanup(func() { m.ok(os.Remove(dir)) })
	if uid != os.Getuid() {
		m.ok(os.Chown(dir, uid, uid))
		m.daemon.SysProcAttr = credentials(uid)
	}
	m.daemon.Env, m.daemon.Stderr = append(os.Environ(), daemonEnv+"="+dir, "GORACE=atexit_sleep_ms=0"), &m.log
	m.orders, err = m.daemon.StdinPipe()
	m.ok(err)
	answers, err := m.daemon.StdoutPipe()
	m.ok(err)
	m.answers = json.NewDecoder(answers)
	m.ok(m.daemon.Start())
	watchdog := time.AfterFunc(patience, func() { _ = m.daemon.Process.Kill() })
	t.Cleanup(func() {
		m.stop()
		watchdog.Stop()
	})
	if a := m.try(order{Verb: "mount", Text: options}); a.Error != "" {
		if os.Getenv("CI") == "true" && uid == os.Getuid() {
			t.Fatal(a.Error)
		}
		t.Skip(a.Error)
	}
	t.Cleanup(func() {
		m.ask("unmount", "")
		m.ask("check", "")
	})
	m.ask("strict", "on")
	return m
}

func credentials(uid int) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(uid)}}
}

func (m *mounted) stop() {
	_ = m.orders.Close()
	err := m.daemon.Wait()
	if deviceAt(m.dir) != deviceAt(filepath.Dir(m.dir)) && unix.Unmount(m.dir, unix.MNT_DETACH) != nil {
		_ = exec.Command("fusermount3", "-uz", m.dir).Run()
	}
	if err != nil || m.Failed() {
		m.Errorf("the daemon ended with %v, and logged:\n%s", err, &m.log)
	}
}

func (m *mounted) try(o order) (a answer) {
	m.Helper()
	m.ok(json.NewEncoder(m.orders).Encode(o))
	m.ok(m.answers.Decode(&a))
	return a
}

func (m *mounted) ask(verb, text string) answer {
	m.Helper()
	a := m.try(order{Verb: verb, Text: text})
	if a.Error != "" {
		m.Fatalf("%s: %s", verb, a.Error)
	}
	return a
}

// remount empties the kernel's caches, so that what follows comes from the store.
func (m *mounted) remount(options string) {
	m.Helper()
	m.ask("unmount", "")
	m.ask("mount", options)
}

func needRoot(t *testing.T) {
	if os.Getuid() != 0 && os.Getenv("CI") != "true" {
		t.Skip("only root can run this test")
	}
}

// as runs calls with another user's permissions. They must not end the test.
func as(uid int, calls func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so the thread dies with its identity
		_, _, _ = unix.RawSyscall(unix.SYS_SETGROUPS, 0, 0, 0)
		if err := errors.Join(unix.Setfsgid(uid), unix.Setfsuid(uid)); err != nil {
			result <- err
			return
		}
		result <- calls()
	}()
	return <-result
}

func (m *mounted) ok(err error) {
	m.Helper()
	if err != nil {
		m.Fatal(err)
	}
}

func (m *mounted) fails(err error, want syscall.Errno) {
	m.Helper()
	if !errors.Is(err, want) {
		m.Fatalf("got error %v, want %v", err, want)
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %.200q, want %.200q", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func equalLists[T comparable](t testing.TB, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

// eventually waits for something that follows a FORGET, which no call waits for.
func (m *mounted) eventually(holds func() bool) {
	m.Helper()
	for start := time.Now(); !holds(); time.Sleep(time.Millisecond) {
		if time.Since(start) > patience/2 {
			m.Fatal("it never happened")
		}
	}
}

func (m *mounted) at(name string) string { return m.dir + "/" + name }

func (m *mounted) write(name, data string) {
	m.Helper()
	m.ok(os.WriteFile(m.at(name), []byte(data), 0o644))
}

func (m *mounted) read(name string) string {
	m.Helper()
	data, err := os.ReadFile(m.at(name))
	m.ok(err)
	return string(data)
}

func (m *mounted) mkdir(names ...string) {
	m.Helper()
	for _, name := range names {
		m.ok(os.Mkdir(m.at(name), 0o755))
	}
}

// open returns a file that is closed before the last unmount.
func (m *mounted) open(name string, flags int) *os.File {
	m.Helper()
	f, err := os.OpenFile(m.at(name), flags, 0o644)
	m.ok(err)
	m.Cleanup(func() { _ = f.Close() })
	return f
}

func (m *mounted) stat(name string) (st unix.Stat_t) {
	m.Helper()
	m.ok(unix.Lstat(m.at(name), &st))
	return st
}

func (m *mounted) number(name string) file.Number { return file.Number(m.stat(name).Ino) }

// list returns a folder's names in the order of its listing.
func (m *mounted) list(name string) []string {
	m.Helper()
	f := m.open(name, os.O_RDONLY)
	names, err := f.Readdirnames(0)
	m.ok(errors.Join(err, f.Close()))
	return names
}

func (m *mounted) rename(from, to string, flags uint) error {
	return unix.Renameat2(unix.AT_FDCWD, m.at(from), unix.AT_FDCWD, m.at(to), flags)
}

func (m *mounted) setXattr(name, attr, value string) error {
	return unix.Lsetxattr(m.at(name), attr, []byte(value), 0)
}

func (m *mounted) xattr(name, attr string) string {
	m.Helper()
	buf := make([]byte, maxLongLen)
	n, err := unix.Lgetxattr(m.at(name), attr, buf)
	m.ok(err)
	return string(buf[:n])
}

func (m *mounted) xattrErr(name, attr string) error {
	_, err := unix.Lgetxattr(m.at(name), attr, nil)
	return err
}

// xattrs returns a file's xattr names, each followed by a space.
func (m *mounted) xattrs(name string) string {
	m.Helper()
	buf := make([]byte, maxLongLen)
	n, err := unix.Llistxattr(m.at(name), buf)
	m.ok(err)
	return string(bytes.ReplaceAll(buf[:n], []byte{0}, []byte{' '}))
}
