package tests

import (
	"fmt"
	"os"
	"testing"
)

// BenchmarkFullTransfer copies a volume to a second pool with send and with tar, and the
// same files between two btrfs filesystems. Each round reads from a fresh mount, and ends
// when the copy is durable.
func BenchmarkFullTransfer(b *testing.B) {
	if os.Geteuid() != 0 {
		unavailable(b, "only root can mount btrfs")
	}
	for name, fill := range map[string]func(*pool){
		"large files": func(p *pool) {
			for i := range 8 {
				p.write(fmt.Sprint("large", i), 64*mib)
			}
		},
		"small files": func(p *pool) { p.populate("small", 30000, 6000) },
	} {
		b.Run(name, func(b *testing.B) {
			p := newPool(b, "a,class=ssd,size=2G").mount()
			fill(p)
			p.bash(0, `loris snapshot create tank@all; loris create vault v,class=ssd,size=2G
				for fs in from to; do truncate -s 2G $fs.img; mkfs.btrfs -q $fs.img; mkdir $fs; mount -o loop $fs.img $fs; done
				btrfs -q subvolume create from/live; cp -a mnt/. from/live; btrfs -q subvolume snapshot -r from/live from/all`)
			p.mountAt("vault", "vault")
			ways := []struct{ name, before, work, after string }{
				{"send", "", "loris send tank@all | loris receive vault/copy", "loris volume destroy vault/copy --force"},
				{
					"tar", "mkdir -p copy; loris volume create vault/copy; loris mount vault/copy copy",
					"tar -C mnt/.snapshots/all -c . | tar -C copy -x; loris sync vault", "loris umount copy; loris volume destroy vault/copy",
				},
				{"btrfs", "umount from; mount -o loop from.img from", "btrfs -q send from/all | btrfs -q receive to; sync -f to", "btrfs -q subvolume delete -c to/all"},
			}
			seconds := map[string][]float64{}
			for range 3 * b.N {
				for _, way := range ways {
					p.remount()
					p.bash(0, way.before+"\nloris sync vault")
					seconds[way.name] = append(seconds[way.name], timed(func() { p.bash(0, way.work) }))
					p.bash(0, way.after)
				}
			}
			p.bash(0, "umount from to")
			for name, all := range seconds {
				b.ReportMetric(median(all), "s-"+name)
			}
			b.ReportMetric(100*median(seconds["tar"])/median(seconds["send"]), "%-of-tar")
			b.ReportMetric(0, "ns/op")
		})
	}
}
