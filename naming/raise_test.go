package naming

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"loris/file"
)

const raidXattr = "user.loris.raid"

// mountWithFolders returns a mount whose default level is none, with a folder
// named after each of four levels.
func mountWithFolders(t *testing.T) *mounted {
	t.Helper()
	m := mount(t, "")
	m.ask("default raid", "none")
	for _, level := range []string{"none", "mirror", "parity:2+1", "mirror:3"} {
		m.mkdir(level)
		m.ok(m.setXattr(level, raidXattr, level))
	}
	return m
}

// hasLevel requires each of some files to have a RAID level.
func (m *mounted) hasLevel(level string, names ...string) {
	m.Helper()
	for _, name := range names {
		equal(m, name+" has "+m.xattr(name, raidXattr), name+" has "+level)
	}
}

func (m *mounted) moves() Moves { return m.ask("moves", "").Moves }

func (m *mounted) awaitMoves() {
	m.Helper()
	m.eventually(func() bool { return m.moves().Pending == 0 })
}

func TestAMoveRaisesAFileAndNeverLowersIt(t *testing.T) {
	m := mountWithFolders(t)
	m.write("none/f", "data")
	m.ok(m.setXattr("none/f", "user.loris.importance", "high"))
	from := "none/f"
	for _, step := range [][2]string{
		{"f", "none"}, {"mirror/f", "mirror"}, {"parity:2+1/f", "mirror"}, {"none/f", "mirror"}, {"f", "mirror"},
		{"mirror:3/f", "mirror:3"}, {"mirror/f", "mirror:3"},
	} {
		m.ok(m.rename(from, step[0], 0))
		m.hasLevel(step[1], step[0])
		from = step[0]
	}
	equal(t, m.xattrs(from), "user.loris.importance ")
	equal(t, m.moves().Pending, 0)
}

func TestEveryWayIntoAFolderRaises(t *testing.T) {
	m := mountWithFolders(t)
	for _, name := range []string{"none/linked", "none/replacing", "mirror/replaced", "none/a", "mirror/b", "none/c", "mirror/d", "none/own"} {
		m.write(name, "data")
	}
	m.ok(m.setXattr("none/own", raidXattr, "none"))
	m.ok(os.Symlink("target", m.at("none/symlink")))
	unnamed := m.open("none", unix.O_TMPFILE|os.O_RDWR)
	m.ok(unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", unnamed.Fd()), unix.AT_FDCWD, m.at("mirror/named"), unix.AT_SYMLINK_FOLLOW))
	m.ok(os.Link(m.at("none/linked"), m.at("mirror/linked")))
	m.ok(m.rename("none/replacing", "mirror/replaced", 0))
	m.ok(m.rename("none/a", "mirror/b", unix.RENAME_EXCHANGE))
	m.ok(m.rename("mirror/d", "none/c", unix.RENAME_EXCHANGE))
	m.ok(m.rename("none/own", "mirror/own", 0))
	m.ok(m.rename("none/symlink", "mirror/symlink", 0))
	m.hasLevel("mirror", "mirror/named", "none/linked", "mirror/replaced", "none/a", "mirror/b", "none/c", "mirror/d")
	m.hasLevel("none", "mirror/own")
}

func TestTheVolumesDefaultCountsAsALevel(t *testing.T) {
	m := mountWithFolders(t)
	m.ask("default raid", "mirror")
	m.write("none/raised", "data")
	m.write("kept", "data")
	m.ok(m.rename("none/raised", "raised", 0))
	m.ok(m.rename("kept", "none/kept", 0))
	m.hasLevel("mirror", "raised", "none/kept")
}

func TestARenameWithinAFolderLeavesTheLevelAlone(t *testing.T) {
	m := mountWithFolders(t)
	m.write("none/a", "data")
	m.write("none/b", "data")
	m.ok(m.setXattr("none", raidXattr, "mirror"))
	m.ok(m.rename("none/a", "none/b", 0))
	m.hasLevel("none", "none/b")
}

// makeTree fills none/d, and returns the names in it that a move should raise.
func (m *mounted) makeTree() []string {
	m.mkdir("none/d", "none/d/e", "none/d/e/empty", "none/d/own")
	m.ok(m.setXattr("none/d/own", raidXattr, "none"))
	m.ok(unix.Mkfifo(m.at("none/d/fifo"), 0o644))
	for _, name := range []string{"f", "e/g", "e/h", "own/f"} {
		m.write("none/d/"+name, "data")
	}
	return []string{"mirror/d", "mirror/d/f", "mirror/d/e", "mirror/d/e/empty", "mirror/d/e/g", "mirror/d/e/h"}
}

func TestAMovedFolderPassesItsLevelOn(t *testing.T) {
	m := mountWithFolders(t)
	m.ask("strict", "off")
	raised := m.makeTree()
	m.write("mirror:3/safer", "data")
	m.ok(m.rename("mirror:3/safer", "none/d/safer", 0))
	for i := range pageLen + 1 {
		m.write(fmt.Sprint("none/d/e/", i), "")
		raised = append(raised, fmt.Sprint("mirror/d/e/", i))
	}
	before := m.stat("none/d/f")
	m.ok(m.rename("none/d", "mirror/d", 0))
	m.awaitMoves()
	m.remount("")
	m.hasLevel("mirror", raised...)
	m.hasLevel("none", "mirror/d/own", "mirror/d/own/f")
	m.hasLevel("mirror:3", "mirror/d/safer")
	equal(t, m.stat("mirror/d/f"), withDevice(before, m.stat("").Dev))
}

func withDevice(st unix.Stat_t, device uint64) unix.Stat_t {
	st.Dev = device
	return st
}

func TestPassingALevelOnSurvivesACrashAtEveryStep(t *testing.T) {
	m := mountWithFolders(t)
	raised := m.makeTree()
	m.ask("save", "")
	for step := file.Number(1); ; step++ {
		m.try(order{Verb: "crash after", Number: step})
		m.ok(m.rename("none/d", "mirror/d", 0))
		m.awaitMoves()
		m.ask("unmount", "")
		if m.try(order{Verb: "return to crash"}).Error != "" {
			equal(t, int(step) > len(raised), true)
			return
		}
		m.ask("mount", "")
		m.awaitMoves()
		m.hasLevel("mirror", raised...)
		m.ask("unmount", "")
		m.ask("restore", "")
		m.ask("save", "")
		m.ask("mount", "")
	}
}

func TestAnUnmountLeavesTheRestForLater(t *testing.T) {
	m := mountWithFolders(t)
	raised := m.makeTree()
	m.ask("hold", "")
	m.ok(m.rename("none/d", "mirror/d", 0))
	m.remount("ro")
	m.ask("finish moves", "")
	m.hasLevel("none", "mirror/d/e/h")
	m.ask("unmount", "")
	equal(t, m.moves().Pending > 0, true)
	m.ask("finish moves unmounted", "")
	equal(t, m.moves().Pending, 0)
	m.ask("mount", "ro")
	m.hasLevel("mirror", raised...)
}

func TestChangesDuringTheWalkAreNotMissed(t *testing.T) {
	m := mountWithFolders(t)
	m.mkdir("none/d")
	for _, name := range []string{"a", "b", "c"} {
		m.write("none/d/"+name, "data")
	}
	m.ask("hold", "")
	m.ok(m.rename("none/d", "mirror/d", 0))
	m.ok(m.rename("mirror/d/c", "mirror/d/b", 0))
	m.hasLevel("mirror", "mirror/d/b") // it has an earlier place in the listing now
	m.ok(m.rename("mirror/d", "mirror:3/d", 0))
	m.ask("release", "")
	m.awaitMoves()
	m.hasLevel("mirror:3", "mirror:3/d/a", "mirror:3/d/b")
}

func TestAMoveWithoutRoomSucceedsAndIsFinishedLater(t *testing.T) {
	m := mountWithFolders(t)
	raised := append(m.makeTree(), "mirror/moved", "mirror/linked")
	for _, name := range []string{"moved", "linked", "returned", "removed"} {
		m.write("none/"+name, "data")
	}
	m.ask("cramped", "on")
	m.ok(os.Link(m.at("none/linked"), m.at("mirror/linked")))
	for _, name := range []string{"moved", "returned", "removed", "d"} {
		m.ok(m.rename("none/"+name, "mirror/"+name, 0))
	}
	m.ok(m.rename("mirror/returned", "none/returned", 0))
	m.ok(os.Remove(m.at("mirror/removed")))
	m.ask("finish moves", "")
	m.hasLevel("none", "mirror/moved", "mirror/linked", "mirror/d/e/g")
	m.hasLevel("mirror", "mirror/d/e/empty")
	var waiting []string
	for _, id := range m.moves().NoRoom {
		waiting = append(waiting, m.try(order{Verb: "path", Number: id.Number}).Text)
	}
	equal(t, strings.Join(waiting, " "), "/mirror/d /mirror/d/e /mirror/moved /none/linked")

	m.ask("cramped", "off")
	m.awaitMoves()
	m.hasLevel("mirror", raised...)
	m.hasLevel("none", "none/returned")
}

func TestAMoveSucceedsEvenIfItCannotBeListed(t *testing.T) {
	m := mountWithFolders(t)
	m.write("none/f", "data")
	m.ask("fault", "brimming")
	m.ok(m.rename("none/f", "mirror/f", 0))
	equal(t, m.read("mirror/f"), "data")
}

func TestTheRaiserTriesAgainOnlyAfterAChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type poolState struct {
			free        int64
			left        bool
			tries, asks int
		}
		pool := make(chan poolState, 1)
		pool <- poolState{free: 100, left: true}
		with := func(change func(*poolState)) poolState {
			s := <-pool
			change(&s)
			pool <- s
			return s
		}
		r := newRaiser(
			func(context.Context, bool) (bool, error) { return with(func(s *poolState) { s.tries++ }).left, nil },
			func() int64 { return with(func(s *poolState) { s.asks++ }).free },
			slog.Default())
		r.start()
		defer r.stop()
		after := func(wait time.Duration, change func(*poolState)) poolState {
			with(func(s *poolState) { s.tries, s.asks = 0, 0; change(s) })
			time.Sleep(wait)
			synctest.Wait()
			return with(func(*poolState) {})
		}
		after(time.Hour, func(*poolState) {})
		equal(t, after(time.Hour, func(*poolState) {}).tries, 0)
		equal(t, after(time.Hour, func(s *poolState) { s.free = 10 }).tries, 0)
		equal(t, after(roomCheck, func(s *poolState) { s.free = 20 }).tries, 1)
		equal(t, after(time.Hour, func(s *poolState) { s.left = false; r.noteChange() }).tries, 1)
		equal(t, after(time.Hour, func(s *poolState) { s.free = 1000 }), poolState{free: 1000})
	})
}
