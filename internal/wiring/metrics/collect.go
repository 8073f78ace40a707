package metrics

import (
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"loris/cache"
	"loris/file"
	"loris/internal/lib/meter"
	"loris/internal/lib/printable"
	"loris/logical"
	"loris/naming"
	"loris/physical"
	"loris/plugins"
)

// Source is a mounted pool.
type Source struct {
	Name     string
	Pool     *logical.Pool
	Cache    *cache.Cache
	Tiering  *plugins.Engine
	Requests *naming.Requests
	// Mounts returns what is mounted, by folder.
	Mounts func() map[string]string
	// Scrubbed returns when the last scrub ended, or zero.
	Scrubbed func() time.Time
}

// scrape takes metrics. Labels come as names and values in turn.
type scrape chan<- prometheus.Metric

func describe(name, help string, labels []string) (*prometheus.Desc, []string) {
	var names, values []string
	for i := 0; i < len(labels); i += 2 {
		names, values = append(names, labels[i]), append(values, printable.Text(labels[i+1]))
	}
	return prometheus.NewDesc("loris_"+name, help, names, nil), values
}

// put sends a counter if its name says so, and otherwise a gauge.
func (s scrape) put(name, help string, value int64, labels ...string) {
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	desc, values := describe(name, help, labels)
	s <- prometheus.MustNewConstMetric(desc, kind, float64(value), values...)
}

func (s scrape) flag(name, help string, holds bool, labels ...string) {
	var value int64
	if holds {
		value = 1
	}
	s.put(name, help, value, labels...)
}

func (s scrape) histogram(name, help string, r meter.Reading, labels ...string) {
	buckets := make(map[float64]uint64, len(r.Within))
	for i, count := range r.Within {
		buckets[float64(meter.Bound(i))/float64(time.Second)] = count
	}
	desc, values := describe(name, help, labels)
	s <- prometheus.MustNewConstHistogram(desc, r.Count, r.Time.Seconds(), buckets, values...)
}

func (source Source) collect(metrics chan<- prometheus.Metric) {
	s := scrape(metrics)
	s.pool(source)
	for _, d := range source.Pool.Devices() {
		s.device(d)
	}
	for _, t := range source.Pool.Traffic() {
		s.traffic(t)
	}
	s.requests(source.Requests)
	s.cache(source.Cache.Stats())
	s.tiers(source.Pool.Devices(), source.Tiering.Counters())
}

func (s scrape) pool(source Source) {
	health := source.Pool.Condition()
	s.flag("pool_degraded", "Whether a device is not online, or data lacks redundancy.", health.Degraded)
	s.flag("pool_stopped", "Whether the pool has stopped writing.", health.Stopped != nil)
	s.flag("pool_stalled", "Whether background work has been left undone.", health.Stalled != nil)
	s.put("pool_weak_bytes", "Data that is lost or waits to be rebuilt, in whole mebibytes.", health.Weak<<20)
	if space, err := source.Pool.Space(0, source.defaultPolicy()); err == nil {
		s.put("pool_size_bytes", "What fits in the pool at its default RAID level.", space.Total)
		s.put("pool_free_bytes", "What still fits at that level.", space.Free)
	}
	if ended := source.Scrubbed(); !ended.IsZero() {
		s.put("pool_last_scrub_timestamp_seconds", "When the last scrub ended.", ended.Unix())
	}
	for _, v := range source.Pool.Volumes() {
		s.put("volume_used_bytes", "What a volume's files take, as du shows it.", v.Used, "volume", v.Name)
		if v.Quota > 0 {
			s.put("volume_quota_bytes", "A volume's quota, if it has one.", v.Quota, "volume", v.Name)
		}
	}
	for dir, name := range source.Mounts() {
		s.put("mount_info", "A mount of a volume or a snapshot.", 1, "source", name, "dir", dir)
	}
}

// defaultPolicy is the main volume's. Asking for that volume's space would count its quota.
func (source Source) defaultPolicy() file.Policy {
	for _, v := range source.Pool.Volumes() {
		if v.ID == logical.MainVolume {
			return v.Policy
		}
	}
	return file.Policy{}
}

func (s scrape) device(d logical.Device) {
	name := string(d.Name)
	s.put("device_info", "A device of the pool.", 1, "device", name, "class", d.Class.String(), "layout", d.Layout)
	for _, state := range []logical.State{logical.Online, logical.Missing, logical.Faulted, logical.Broken} {
		s.flag("device_state", "Whether a device is in a state.", d.State == state, "device", name, "state", string(state))
	}
	s.flag("device_leaving", "Whether a device is being evacuated.", d.Leaving, "device", name)
	s.put("device_size_bytes", "What a device can hold.", d.Size, "device", name)
	s.put("device_used_bytes", "What a device holds.", d.Used, "device", name)
	for kind, count := range map[string]int64{"read": d.ReadErrors, "write": d.WriteErrors, "checksum": d.ChecksumErrors} {
		s.put("device_errors_total", "A device's errors since it joined the pool.", count, "device", name, "kind", kind)
	}
}

func (s scrape) traffic(t logical.Traffic) {
	for op, r := range map[string]meter.Reading{"read": t.Reads, "write": t.Writes, "commit": t.Commits, "log": t.Logged} {
		s.histogram("device_io_duration_seconds", "How long a device took over the pool's requests.", r, "device", string(t.Device), "op", op)
		if op != "commit" {
			s.put("device_io_bytes_total", "What the pool has read from a device or written to it.", r.Bytes, "device", string(t.Device), "op", op)
		}
	}
}

func (s scrape) requests(requests *naming.Requests) {
	for op, r := range requests.Readings() {
		s.histogram("request_duration_seconds", "How long the kernel's requests took in the daemon.", r, "op", op)
		if op == "read" || op == "write" {
			s.put("request_bytes_total", "What the kernel has read or written.", r.Bytes, "op", op)
		}
	}
	for errno, count := range requests.Errors() {
		s.put("request_errors_total", "The kernel's requests that failed for damage or for lack of room.", int64(count), "errno", errno)
	}
}

func (s scrape) cache(c cache.Stats) {
	s.put("cache_size_bytes", "The part of the cache that is for data.", c.Size)
	s.put("cache_used_bytes", "Data in the cache.", c.Used)
	s.put("cache_dirty_bytes", "Data in the cache that has yet to be written.", c.Dirty)
	s.put("cache_hit_bytes_total", "What reads have had from the cache.", c.Hits)
	s.put("cache_miss_bytes_total", "What reads have had to fetch.", c.Misses)
	s.put("cache_read_ahead_bytes_total", "What was fetched before any read asked for it.", c.ReadAhead)
}

func (s scrape) tiers(devices []logical.Device, c plugins.Counters) {
	size, used := map[physical.Class]int64{}, map[physical.Class]int64{}
	for _, d := range devices {
		size[d.Class], used[d.Class] = size[d.Class]+d.Size, used[d.Class]+d.Used
	}
	for class := range size {
		s.put("tier_size_bytes", "What the devices of a class can hold.", size[class], "class", class.String())
		s.put("tier_used_bytes", "What the devices of a class hold.", used[class], "class", class.String())
	}
	s.put("tier_requests_total", "The requests that tiering has seen.", c.Requests)
	s.put("tier_hits_total", "Those of them for data on the fastest tier, or in a cached copy.", c.Fast)
	moves := func(direction string, count, bytes int64) {
		s.put("moves_total", "Moves to a faster device, or to a slower one.", count, "direction", direction)
		s.put("moved_bytes_total", "What those moves have written.", bytes, "direction", direction)
	}
	moves("up", c.Promotions, c.PromotedBytes)
	moves("down", c.Demotions, c.DemotedBytes)
}
