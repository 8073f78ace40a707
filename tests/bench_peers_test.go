package tests

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// peer is a filesystem on two devices. Its commands are for a shell, with the devices in $A and $B.
type peer struct{ name, needs, format, mount, unmount string }

func peers() []peer {
	const loris = `LORIS_HOME=home $` + binaryVariable
	const ext4 = "mkfs.ext4 -qF -E nodiscard,lazy_itable_init=0,lazy_journal_init=0"
	return []peer{
		{"btrfs", "mkfs.btrfs", "mkfs.btrfs -qfK -d raid1 -m raid1 $A $B", "mount -o noatime,nodiscard,device=$B $A mnt", "umount mnt"},
		{
			"mergerfs", "mergerfs", ext4 + " $A; " + ext4 + " $B; mkdir one two",
			// By default its malloc returns each buffer to the kernel, which slows reads tenfold.
			`mount -o noatime $A one; mount -o noatime $B two
			MALLOC_TRIM_THRESHOLD_=1073741824 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TOP_PAD_=67108864 \
				mergerfs -o use_ino,minfreespace=64M,category.create=mfs,cache.files=partial $PWD/one:$PWD/two mnt`,
			"umount mnt; for dir in one two; do until umount $dir; do sleep 0.1; done; done",
		},
		{"loris", "sh", loris + " create tank $A $B", loris + " mount tank mnt", loris + " umount mnt"},
	}
}

// fio runs a job on a large file, and returns its requests a second, any last fsync included.
func (p *pool) fio(job string) float64 {
	var result struct {
		Jobs []struct {
			Milliseconds float64 `json:"job_runtime"`
			Read, Write  struct {
				Count float64 `json:"total_ios"`
			}
		}
	}
	args := "--name=large --directory=mnt --size=768M --ioengine=psync --fallocate=none --fadvise_hint=0 --output-format=json " + job
	must(p.t, json.Unmarshal([]byte(p.run("fio", strings.Fields(args)...)), &result))
	return (result.Jobs[0].Read.Count + result.Jobs[0].Write.Count) / result.Jobs[0].Milliseconds * 1000
}

// BenchmarkPeers gives each filesystem that is installed two loop devices in memory.
func BenchmarkPeers(b *testing.B) {
	for _, peer := range peers() {
		b.Run(peer.name, func(b *testing.B) {
			if _, err := exec.LookPath(peer.needs); err != nil {
				unavailable(b, err.Error())
			}
			peer.measure(b)
		})
	}
}

func (peer peer) measure(b *testing.B) {
	b.Setenv("TMPDIR", "/dev/shm")
	p := noPool(b)
	for _, name := range []string{"A", "B"} {
		p.shell("dd if=/dev/zero bs=1M count=1536 of=" + name)
		b.Setenv(name, p.attach(name, 4096))
	}
	p.shell(peer.format + "\n" + peer.mount)
	defer p.shell(peer.unmount)
	cold := func() { p.shell(peer.unmount + "\n" + peer.mount) }

	b.ReportMetric(p.fio("--rw=write --bs=1M --end_fsync=1"), "write-MiB/s")
	cold()
	b.ReportMetric(p.fio("--rw=read --bs=1M"), "read-MiB/s")
	cold()
	b.ReportMetric(p.fio("--rw=randread --bs=4k --number_ios=10000"), "reads/s")
	b.ReportMetric(p.fio("--rw=randwrite --bs=4k --number_ios=10000 --end_fsync=1"), "writes/s")
	b.ReportMetric(p.fio("--rw=randwrite --bs=4k --number_ios=1000 --fdatasync=1"), "fsyncs/s")

	const files = 10_000
	each := func(unit string, work func()) { b.ReportMetric(files/timed(work), unit) }
	durable := func() { p.shell("sync -f mnt; echo >mnt/mark; sync mnt/mark") }
	each("creates/s", func() { p.populate("tree", files, 4096); durable() })
	cold()
	each("listed/s", func() { p.shell("ls -lRn mnt/tree >/dev/null") })
	each("small-reads/s", func() {
		for i, buf := 0, make([]byte, 4096); i < files; i++ {
			fd, err := unix.Open(p.path(fmt.Sprint("tree/", i/1000, "/", i)), os.O_RDONLY, 0)
			must(b, err)
			_, err = unix.Read(fd, buf)
			must(b, err)
			must(b, unix.Close(fd))
		}
	})
	each("deletes/s", func() { p.shell("rm -r mnt/tree"); durable() })
}
