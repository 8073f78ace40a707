package tests

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"loris/internal/testrig/sickfs"
)

var (
	soakTime = flag.Duration("soak", 0, "how long TestSoak goes on after its first rounds")
	soakSeed = flag.Uint64("seed", 1, "the seed of TestSoak")
)

const (
	firstRounds = 3
	// soakTimeout is short, but a loaded machine must not make healthy disks miss it.
	soakTimeout = 5 * time.Second
)

// soak has clients change files on a real mount, while the pool is administered and harmed.
type soak struct {
	*pool
	random    *rand.Rand
	loops     []string       // device i is named d<i>
	disks     []*sickfs.Disk // under the first loop devices. The others are plain, which takes less time.
	clients   []*client
	snapshots []snapshotSums
	counts    map[string]int
	tally     uint64 // the last that was acknowledged

	pause   sync.RWMutex // shared by the clients' steps
	ending  atomic.Bool  // the clients should stop
	killed  atomic.Bool
	running sync.WaitGroup
}

// snapshotSums holds the hash of each file that a snapshot has.
type snapshotSums struct {
	name string
	sums map[string]uint64
}

func TestSoak(t *testing.T) {
	t.Parallel()
	s := &soak{pool: noPool(t), random: rand.New(rand.NewPCG(*soakSeed, 0)), counts: map[string]int{}}
	t.Log("seed ", *soakSeed)
	create := []string{"create", "tank"}
	s.disks = slices.Concat(s.sickDisks(128*mib, "d0"), s.sickDisks(768*mib, "d1"))
	for i, class := range []string{"ssd", "hdd", "ssd", "hdd", "hdd"} {
		if i < len(s.disks) {
			s.loops = append(s.loops, s.attach(s.disks[i].Path, 4096))
			s.run("losetup", "--direct-io=on", s.loops[i])
		} else {
			s.blankImage(fmt.Sprint("d", i), map[string]int64{"ssd": 128 * mib, "hdd": 768 * mib}[class])
			s.loops = append(s.loops, s.attach(fmt.Sprint("d", i), 4096))
		}
		t.Cleanup(func() { s.run("blockdev", "--setrw", s.loops[i]) })
		create = append(create, fmt.Sprintf("%s,name=d%d,class=%s", s.loops[i], i, class))
	}
	s.ok(create...)
	s.ok("set", "tank", "timeout="+soakTimeout.String())
	s.mount("--cache", "16M")
	for i := range uint64(4) {
		s.clients = append(s.clients, newClient(s.path(fmt.Sprint("client", i)), *soakSeed<<2+i))
		must(t, os.Mkdir(s.clients[i].folder, 0o755))
	}
	must(t, withFile(s.mnt, os.O_RDONLY, (*os.File).Sync))
	t.Cleanup(s.stopClients)
	t.Cleanup(s.heal)

	harms := []func() (mend func()){s.hangDevice, s.failDevice, s.sickenDevice, s.spoilDevice, s.noHarm}
	for round, start := 0, time.Now(); (round < firstRounds || time.Since(start) < *soakTime) && !t.Failed(); round++ {
		s.round(harms[round%len(harms)], round%2 == 0)
	}
	s.umount()
	s.ok("check", "tank")
	for _, c := range s.clients {
		s.counts["calls"] += c.calls
		s.counts["MiB verified"] += c.verified / mib
	}
	t.Log(s.counts)
}

// round harms at most one device, which every file and snapshot must survive.
func (s *soak) round(harm func() (mend func()), kill bool) {
	s.startClients()
	s.administer()
	mend := harm()
	for range 1 + s.random.IntN(3) {
		s.administer()
	}
	early := s.random.IntN(2) == 0
	if early {
		mend()
	}
	daemon := s.daemon
	if kill {
		command := s.start(s.longCommand()...)
		time.Sleep(time.Duration(s.random.IntN(400)) * time.Millisecond)
		s.killed.Store(true)
		_ = daemon.Process.Kill()
		s.heal() // or the daemon's last thread could not end
		daemon.stop()
		command.stop()
		s.stopClients()
		s.kill()
		s.counts["kills"]++
	} else {
		s.stopClients()
		s.ok("umount", s.mnt)
		s.heal()
		s.awaitDaemon()
	}
	if said := daemon.stderr.String(); strings.Contains(said, "DATA RACE") || strings.Contains(said, "panic") || s.t.Failed() {
		s.t.Fatal(said)
	}
	for _, loop := range s.loops {
		s.run("blockdev", "--setrw", loop)
	}
	s.mount("--cache", "16M")
	s.verifyTally()
	for _, c := range s.clients {
		must(s.t, c.resume(kill))
	}
	for _, snapshot := range s.snapshots {
		s.verifySnapshot(snapshot)
	}
	if !early {
		mend()
	}
}

func (s *soak) startClients() {
	s.ending.Store(false)
	s.killed.Store(false)
	s.running.Go(s.keepTally)
	for _, c := range s.clients {
		s.running.Go(func() {
			for ; !s.ending.Load(); time.Sleep(time.Millisecond) {
				s.pause.RLock()
				err := c.step()
				s.pause.RUnlock()
				if err != nil {
					if !s.killed.Load() {
						s.t.Error(err)
					}
					return
				}
			}
		})
	}
}

// keepTally syncs one small write after another, so that a kill finds the last in
// the intent log alone. The clients' large files bring checkpoints too often for that.
func (s *soak) keepTally() {
	err := withFile(s.path("tally"), os.O_WRONLY|os.O_CREATE, func(f *os.File) error {
		for ; !s.ending.Load(); time.Sleep(time.Millisecond) {
			_, err := f.WriteAt(binary.BigEndian.AppendUint64(nil, s.tally+1), 0)
			if err = errors.Join(err, f.Sync()); err != nil {
				return err
			}
			s.tally++
		}
		return nil
	})
	if err != nil && !s.killed.Load() {
		s.t.Error(err)
	}
}

func (s *soak) verifyTally() {
	got, err := readFresh(s.path("tally"))
	if must(s.t, err); s.tally > 0 && bytes.Compare(got, binary.BigEndian.AppendUint64(nil, s.tally)) < 0 {
		s.t.Fatalf("the tally is at %x, but %x was acknowledged", got, s.tally)
	}
}

func (s *soak) stopClients() {
	s.ending.Store(true)
	s.running.Wait()
}

func (s *soak) noHarm() (mend func()) { return func() {} }

// failDevice makes a device refuse writes.
func (s *soak) failDevice() (mend func()) {
	loop := s.loops[s.random.IntN(len(s.loops))]
	s.run("blockdev", "--setro", loop)
	s.counts["failed devices"]++
	return func() {
		s.run("blockdev", "--setrw", loop)
		s.scrub()
	}
}

// heal makes all disks answer, at their usual pace.
func (s *soak) heal() {
	for _, d := range s.disks {
		d.Heal()
	}
}

// hangDevice makes a disk stop answering until it is faulted, or taken offline. Should the pool
// need the disk, it answers again.
func (s *soak) hangDevice() (mend func()) {
	i := s.random.IntN(len(s.disks))
	name, offline := fmt.Sprint("d", i), s.random.IntN(2) == 0
	s.disks[i].Hang()
	s.counts["hung devices"]++
	if offline {
		s.start("device", "offline", "tank", name).wait(s.t)
	}
	scrub := s.start("scrub", "tank") // which is sure to ask the disk for something
	defer scrub.stop()
	s.await(name, "given up, or waited for", func(d sickDevice) bool {
		if d.Needed {
			s.disks[i].Heal()
			s.counts["devices waited for"]++
		}
		return d.Needed || d.State != "online"
	})
	return func() {
		s.heal()
		s.await(name, "answering", func(d sickDevice) bool { return !d.Stuck })
		s.ok("device", "online", "tank")
		s.scrub()
	}
}

// sickenDevice makes a disk crawl, and gives it noise and patches of bad sectors.
func (s *soak) sickenDevice() (mend func()) {
	i := s.random.IntN(len(s.disks))
	d := s.disks[i]
	s.spoil(s.loops[i])
	d.Crawl(time.Duration(1+s.random.IntN(10)) * time.Millisecond)
	stall := time.AfterFunc(time.Duration(s.random.IntN(500))*time.Millisecond, func() { d.Stall(700 * time.Millisecond) })
	for range 4 {
		d.Scratch(4*mib+s.random.Int64N(60*mib), 4096<<s.random.IntN(7))
	}
	s.counts["sick devices"]++
	return func() {
		stall.Stop()
		s.heal()
		s.scrub()
		d.Polish() // what is left is free space
	}
}

func (s *soak) spoilDevice() (mend func()) {
	s.spoil(s.loops[s.random.IntN(len(s.loops))])
	return s.scrub
}

// spoil writes noise over blocks of a device, whatever they hold. It goes past the kernel's
// cache: a dirty page there that meets a write of the daemon's makes every next fsync fail.
func (s *soak) spoil(loop string) {
	aligned, err := unix.Mmap(-1, 0, 4096, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	must(s.t, err)
	defer func() { must(s.t, unix.Munmap(aligned)) }()
	must(s.t, withFile(loop, os.O_WRONLY|unix.O_DIRECT, func(f *os.File) error {
		size, err := f.Seek(0, 2)
		for i := 0; i < 200 && err == nil; i++ {
			copy(aligned, slices.Repeat([]byte{byte(i), 0x5a}, 2048))
			_, err = f.WriteAt(aligned, s.random.Int64N(size/4096)*4096)
		}
		if err != nil {
			return err
		}
		return f.Sync()
	}))
	s.counts["spoilt devices"]++
}

func (s *soak) scrub() {
	start := time.Now()
	s.counts["KiB repaired"] += int(jsonOf[scrubReport](s.pool, 0, "scrub", "tank").Repaired >> 10)
	s.counts["scrubs"]++
	if seconds := int(time.Since(start).Seconds()); seconds > s.counts["seconds of the longest scrub"] {
		s.counts["seconds of the longest scrub"] = seconds
		s.t.Log(s.counts)
	}
	s.expectState("online")
}

func (s *soak) longCommand() []string {
	c := s.clients[s.random.IntN(len(s.clients))]
	large := c.files[6*s.random.IntN(len(c.files)/6)].path
	settings := []string{
		"raid=mirror", "raid=mirror:3", "raid=parity:2+1", "raid=parity:3+1", "raid=parity:2+2",
		"compress=zstd", "compress=none", "tier=hdd", "tier=ssd", "tier=auto",
	}
	setting := settings[s.random.IntN(len(settings))]
	return [][]string{
		{"tier", "run", "tank"},
		{"migrate", large, "--to", fmt.Sprint("d", s.random.IntN(len(s.loops)))},
		{"policy", "set", large, setting},
		{"policy", "set", c.folder, setting},
	}[s.random.IntN(4)]
}

func (s *soak) administer() {
	if s.random.IntN(3) == 0 {
		s.snapshot()
		return
	}
	// A client may remove the file meanwhile, and a device may be full or have failed.
	c := s.start(s.longCommand()...)
	if c.wait(s.t) == 0 {
		s.counts[c.Args[1]]++
	} else if !slices.ContainsFunc([]string{"no such", "not found", "space", "room", "online"}, func(cause string) bool {
		return strings.Contains(c.stderr.String(), cause)
	}) {
		s.t.Fatalf("loris %q: %s", c.Args[1:], &c.stderr)
	}
}

func (s *soak) snapshot() {
	if len(s.snapshots) == 3 {
		i := s.random.IntN(len(s.snapshots))
		s.verifySnapshot(s.snapshots[i])
		s.ok("snapshot", "destroy", "tank@"+s.snapshots[i].name)
		s.snapshots = slices.Delete(s.snapshots, i, i+1)
	}
	s.pause.Lock()
	defer s.pause.Unlock()
	s.counts["snapshots"]++
	taken := snapshotSums{fmt.Sprint("s", s.counts["snapshots"]), map[string]uint64{}}
	s.ok("snapshot", "create", "tank@"+taken.name)
	for _, c := range s.clients {
		for _, f := range c.files {
			taken.sums[strings.TrimPrefix(f.path, s.mnt)] = xxhash.Sum64(f.now)
		}
	}
	s.snapshots = append(s.snapshots, taken)
}

func (s *soak) verifySnapshot(snapshot snapshotSums) {
	for name, sum := range snapshot.sums {
		got, err := readFresh(s.path(".snapshots/" + snapshot.name + name))
		if must(s.t, err); xxhash.Sum64(got) != sum {
			s.t.Fatalf("%s has changed in snapshot %s", name, snapshot.name)
		}
	}
}
