package tests

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"
)

const passphrase = "correct horse battery"

func (p *pool) keyFile(name, contents string) {
	must(p.t, os.WriteFile(p.image(name), []byte(contents), 0o644))
}

// encryptedPool creates a pool whose passphrase is in the file "key".
func encryptedPool(t testing.TB, args ...string) *pool {
	p := noPool(t)
	p.keyFile("key", passphrase+"\n")
	p.ok(append([]string{"create", "tank", "--encrypt", "--key-file", "key"}, args...)...)
	return p
}

// labelsOf returns the four copies of an image's label.
func labelsOf(image []byte) (labels [][]byte) {
	for _, at := range []int{0, 176 * 4096, len(image) - 80*4096, len(image) - 4096} {
		labels = append(labels, image[at:at+4096])
	}
	return labels
}

func (p *pool) readImage(name string) []byte {
	image, err := os.ReadFile(p.image(name))
	must(p.t, err)
	return image
}

// forgeLabels edits each copy of an image's label, and gives it a right checksum.
func (p *pool) forgeLabels(name string, edit func(label []byte)) {
	image := p.readImage(name)
	for _, label := range labelsOf(image) {
		edit(label)
		binary.LittleEndian.PutUint64(label[8:], xxhash.Sum64(label[16:]))
	}
	must(p.t, os.WriteFile(p.image(name), image, 0o600))
}

func TestEncryptedPoolShowsNoMarker(t *testing.T) {
	t.Parallel()
	needFUSE(t)
	const marker = "XYZZY"
	c := newCloud(t)
	p := encryptedPool(t, small("a"), "b,size=64M,class=hdd,layout=log", c.word("cold"))
	// Detached, so that it logs to the state folder.
	p.line("mount tank mnt --key-file key")
	p.shell(`mkdir mnt/XYZZY-folder; cd mnt/XYZZY-folder
		for name in mirror parity packed cold; do yes XYZZY-data | head -c 600K >XYZZY-$name || true; done
		ln -s XYZZY-target XYZZY-link`)
	must(t, unix.Setxattr(p.path("XYZZY-folder"), "user.XYZZY-name", []byte("XYZZY-value"), 0))
	p.line("policy set mnt/XYZZY-folder/XYZZY-parity raid=parity:2+1")
	p.line("policy set mnt/XYZZY-folder/XYZZY-packed compress=zstd")
	p.line("policy set mnt/XYZZY-folder/XYZZY-cold raid=none tier=remote")
	p.line("volume create tank/XYZZY-volume")
	p.line("snapshot create tank@XYZZY-snapshot")
	p.shell("mkdir XYZZY-point")
	p.line("mount tank/main@XYZZY-snapshot XYZZY-point")
	p.line("umount XYZZY-point")
	p.fails(1, "mount", "tank/main@XYZZY-absent", "XYZZY-point")
	p.line("device add tank " + small("c"))
	p.line("device remove tank b")
	p.line("tier run tank")
	want, err := os.ReadFile(p.path("XYZZY-folder/XYZZY-parity"))
	must(t, err)
	p.umount()

	p.mount("--key-file", "key")
	p.shell("echo XYZZY-synced >mnt/XYZZY-logged; sync mnt/XYZZY-logged")
	p.kill()
	files := 0
	for _, root := range []string{p.dir, c.Dir} {
		must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() || path == p.image("key") {
				return err
			}
			contents, err := os.ReadFile(path)
			if bytes.Contains(contents, []byte(marker)) || bytes.Contains(contents, []byte(passphrase)) {
				t.Errorf("%s shows a marker, or the passphrase", path)
			}
			files++
			return err
		}))
	}
	if log := p.readImage("home/pools/tank/daemon.log"); files < 8 || !bytes.Contains(log, []byte("msg=mounted")) {
		t.Errorf("only %d files were searched, and the log is %q", files, log)
	}

	p.forget("c", c.word("cold"), "a", "--key-file", "key")
	p.mount("--key-file", "key")
	p.verify("XYZZY-logged", []byte("XYZZY-synced\n"))
	for _, name := range []string{"mirror", "parity", "packed", "cold"} {
		p.verify("XYZZY-folder/XYZZY-"+name, want)
	}
	p.line("scrub tank")
	p.umount()
	p.line("check tank --key-file key")
}

func TestLockedPool(t *testing.T) {
	t.Parallel()
	p := encryptedPool(t, small("a"))
	before := p.readImage("a")
	mentions(t, p.ok("list"), "locked")
	mentions(t, p.ok("status", "tank"), "is locked", "--key-file")
	if state := p.status().State; state != "locked" {
		t.Errorf("the state is %q", state)
	}
	p.keyFile("wrong", passphrase+"!")
	p.keyFile("empty", "\r\n")
	for _, command := range []string{"mount tank mnt", "scrub tank", "import a", "key list tank"} {
		words := strings.Fields(command)
		mentions(t, p.fails(1, words...), "pool tank is locked", "--key-file")
		mentions(t, p.fails(1, append(words, "--key-file", "wrong")...), "the key is wrong", "wrong holds none")
	}
	mentions(t, p.fails(1, "check", "tank", "--key-file", "empty"), "empty")
	mentions(t, p.fails(1, "check", "tank", "--key-file", "absent"), "absent", "no such file")
	if !bytes.Equal(p.readImage("a"), before) {
		t.Error("the device has changed")
	}
	for _, ending := range []string{"", "\n", "\r\n"} {
		p.keyFile("variant", passphrase+ending)
		mentions(t, p.line("status tank --key-file variant"), "is online", "It is encrypted")
	}
	loris := `LORIS_HOME=home "$` + binaryVariable + `"`
	p.shell("LORIS_KEY_FILE=key " + loris + " check tank; " + loris + " check tank --key-file - <key")
	p.line("destroy tank --force")
}

func TestCreateRefusesABadKey(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	p.keyFile("empty", "\n")
	mentions(t, p.fails(1, "create", "tank", small("a"), "--encrypt", "--key-file", "empty"), "empty")
	mentions(t, p.fails(1, "create", "tank", small("a"), "--encrypt"), "no key was given")
	mentions(t, p.fails(2, "create", "tank", small("a"), "--key-file", "empty"), "add --encrypt")
	if _, err := os.Stat(p.image("a")); err == nil {
		t.Error("an image was made")
	}
	p.ok("create", "tank", small("a"))
	mentions(t, p.fails(1, "key", "list", "tank"), "not encrypted")
}

func TestKeysComeAndGo(t *testing.T) {
	t.Parallel()
	p := encryptedPool(t, small("a"), small("b"))
	p.keyFile("new", "a new one")
	// A table's first slot ends with its salt, its IV and its wrapped key.
	table := featureValue(p.readImage("a"), "encryption")
	wrapped := bytes.Clone(table[len(table)-32-48 : len(table)-32])
	mentions(t, p.fails(1, "key", "remove", "tank", "--key-file", "key"), "last key")
	mentions(t, p.fails(1, "key", "add", "tank", "--key-file", "key", "--new-key-file", "key"), "key 1 of pool tank already")

	p.mount("--key-file", "key")
	mentions(t, p.fails(1, "key", "add", "tank", "--new-key-file", "new"), "needs one of them")
	mentions(t, p.fails(1, "key", "add", "tank", "--key-file", "new", "--new-key-file", "new"), "the key is wrong")
	mentions(t, p.line("key add tank --key-file key --new-key-file new"), "Added key 2")
	p.umount()

	p.unplug("b")
	mentions(t, p.fails(1, "key", "remove", "tank", "1", "--key-file", "new"), "away (b)", "--force")
	mentions(t, p.fails(1, "key", "remove", "tank", "5", "--key-file", "new"), "no such key")
	mentions(t, p.line("key remove tank --key-file key --force"), "Removed key 1", "old disks")
	if bytes.Contains(p.readImage("a"), wrapped) {
		t.Error("a copy of the label has kept the slot")
	}
	p.mount("--key-file", "new")
	p.umount()
	p.plug("b")
	mentions(t, p.fails(1, "check", "tank", "--key-file", "key"), "the key is wrong")
	p.unplug("b")
	p.mount("--key-file", "new")
	p.plug("b")
	p.line("device online tank")
	if bytes.Contains(p.readImage("b"), wrapped) {
		t.Error("the device that returned has kept the slot")
	}
	p.umount()

	p.unplug("a")
	p.forget("b", "--key-file", "new")
	type key struct {
		Number int  `json:"number"`
		Opened bool `json:"opened_with"`
	}
	listed := jsonOf[struct{ Keys []key }](p, 0, "key", "list", "tank", "--key-file", "new")
	if len(listed.Keys) != 1 || listed.Keys[0] != (key{2, true}) {
		t.Errorf("the keys are %+v", listed)
	}
}

func TestForgedLabels(t *testing.T) {
	t.Parallel()
	p := encryptedPool(t, small("a"), small("b"))
	p.forgeLabels("b", func(label []byte) { clear(label[1536:]) })
	plain := p.readImage("b")
	p.mount("--key-file", "key")
	p.write("file", mib)
	mentions(t, p.line("status tank"), "lost the encryption")
	mentions(t, p.fails(1, "device", "online", "tank", "b"), "lost the encryption")
	p.umount()
	mentions(t, p.fails(1, "import", "a", "b", "--key-file", "key"), "lost the encryption")
	p.unplug("a")
	mentions(t, p.fails(1, "mount", "tank", "mnt", "--force"), "lost the encryption")
	mentions(t, p.fails(1, "import", "b", "--key-file", "key"), "tampered")
	if !bytes.Equal(p.readImage("b"), plain) {
		t.Error("the pool has written to the device")
	}

	p.plug("a")
	p.forgeLabels("a", func(label []byte) {
		table := featureValue(label, "encryption")
		table[len(table)-32-76-3] = 127 // the passes
	})
	mentions(t, p.fails(1, "check", "tank", "--key-file", "key"), "Argon2 costs", "127 passes")
}

// keyboard is a terminal, and what has appeared on it.
type keyboard struct {
	master *os.File
	mu     sync.Mutex
	screen string
}

// typing runs loris on a terminal of its own, types a line at each prompt, and returns the screen.
func (p *pool) typing(code int, command string, lines ...string) string {
	p.t.Helper()
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	must(p.t, err)
	defer func() { _ = master.Close() }()
	must(p.t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	must(p.t, err)
	tty, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(p.t, err)
	c := exec.CommandContext(p.t.Context(), os.Getenv(binaryVariable), strings.Fields(command)...)
	c.Dir, c.Env = p.dir, append(os.Environ(), "LORIS_HOME="+p.home)
	c.Stdin, c.Stdout, c.Stderr, c.SysProcAttr = tty, tty, tty, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	must(p.t, c.Start())
	must(p.t, tty.Close())
	k, ended := &keyboard{master: master}, make(chan struct{})
	go k.watch(ended)
	for i, line := range lines {
		eventually(p.t, "a prompt without echo", func() bool { return k.prompts() > i && !k.echoes() })
		_, err := master.WriteString(line)
		must(p.t, err)
	}
	eventually(p.t, command, func() bool {
		select {
		case <-ended:
			return true
		default:
			return false
		}
	})
	_ = c.Wait()
	if c.ProcessState.ExitCode() != code || !k.echoes() || strings.Contains(k.screen, "sesame") {
		p.t.Fatalf("%s: exit %d, echo %v:\n%s", command, c.ProcessState.ExitCode(), k.echoes(), k.screen)
	}
	return k.screen
}

func (k *keyboard) watch(ended chan<- struct{}) {
	defer close(ended)
	for buf := make([]byte, 4096); ; {
		n, err := k.master.Read(buf)
		k.mu.Lock()
		k.screen += string(buf[:n])
		k.mu.Unlock()
		if err != nil {
			return
		}
	}
}

func (k *keyboard) prompts() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	return strings.Count(k.screen, "pool tank: ") + strings.Count(k.screen, "again: ")
}

func (k *keyboard) echoes() bool {
	settings, err := unix.IoctlGetTermios(int(k.master.Fd()), unix.TCGETS)
	return err != nil || settings.Lflag&unix.ECHO != 0
}

func TestPassphraseFromAPrompt(t *testing.T) {
	t.Parallel()
	needFUSE(t)
	p, create := noPool(t), "create tank --encrypt "+small("a")
	mentions(t, p.typing(1, create, "\n"), "empty")
	mentions(t, p.typing(1, create, "sesame\n", "sesame!\n"), "differ")
	p.typing(0, create, "sesame\n", "sesame\n")
	mentions(t, p.typing(0, "status tank"), "is locked")
	mentions(t, p.typing(1, "check tank", "\x03"), "interrupted")
	mentions(t, p.typing(1, "check tank", "a\n", "b\n", "c\n"), "the key is wrong")
	mentions(t, p.typing(0, "mount tank mnt", "barley\n", "sesame\n"), "That was wrong")
	p.write("file", 100)
	p.umount()
	p.keyFile("key", "sesame\n")
	p.line("check tank --key-file key")
}

func TestMountHelperAsksSystemd(t *testing.T) {
	t.Parallel()
	needFUSE(t)
	p := encryptedPool(t, small("a"))
	p.shell(`mkdir bin; ln -s "$` + binaryVariable + `" bin/mount.loris
		printf '#!/bin/sh\necho "$@" >>asked; cat key\n' >bin/systemd-ask-password; chmod +x bin/systemd-ask-password`)
	const helper = "PATH=$PWD/bin:$PATH LORIS_HOME=$PWD/home mount.loris tank mnt"
	p.shell(helper + " -o key-file=key; test ! -e asked")
	p.umount()
	p.shell(helper + "; grep -q 'pool tank' asked")
	p.write("file", 100)
}

// Only root can read the files in /proc of a process that is closed to core dumps.
func TestUsersDaemonIsClosedToCoreDumps(t *testing.T) {
	t.Parallel()
	user, p := stranger(t), noPool(t)
	p.keyFile("key", passphrase)
	p.shell(fmt.Sprintf("chown -R %d .", user.Uid))
	p.user = user
	p.line("create tank --encrypt --key-file key " + small("a"))
	p.mount("--key-file", "key")
	var stat unix.Stat_t
	must(t, unix.Stat(fmt.Sprintf("/proc/%d/mem", p.daemon.Process.Pid), &stat))
	if stat.Uid != 0 {
		t.Errorf("the daemon's memory belongs to user %d", stat.Uid)
	}
	p.line("key list tank")
}
