package tests

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
)

// awkward is a name with markup, quotes, control characters and bytes that are not
// UTF-8, and escaped is how it is shown.
const (
	awkward = "<img src=x onerror=\"alert('x')\">&amp;\x1b[2J\n\x7f\xff\u009b\u202e"
	escaped = `<img src=x onerror="alert('x')">&amp;\x1b[2J\n\x7f\xff\u009b\u202e`
)

// samples are values by what stands before them, without the label of the pool.
type samples map[string]float64

func (p *pool) metricsURLs() []string {
	p.t.Helper()
	return jsonOf[struct{ Metrics []string }](p, 0, "status", "tank").Metrics
}

// scrape requires well-formed metrics.
func scrape(t *testing.T, url string) samples {
	t.Helper()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: timeout}
	response, err := client.Get(url)
	must(t, err)
	text, err := io.ReadAll(response.Body)
	must(t, errors.Join(err, response.Body.Close()))
	if problems, err := promlint.New(bytes.NewReader(text)).Lint(); err != nil || len(problems) > 0 || response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %v, %v\n%s", response.Status, problems, err, text)
	}
	found, plain := samples{}, strings.NewReplacer(`{pool="tank"}`, "", `,pool="tank"`, "", `pool="tank",`, "")
	for line := range strings.Lines(string(text)) {
		if i := strings.LastIndex(line, " "); strings.HasPrefix(line, "loris_") {
			found[plain.Replace(line[len("loris_"):i])], err = strconv.ParseFloat(strings.TrimSpace(line[i:]), 64)
			must(t, err)
		}
	}
	return found
}

func (s samples) within(t *testing.T, name string, least, most float64) {
	t.Helper()
	if value, ok := s[name]; !ok || value < least || value > most {
		t.Errorf("%s is %v (present: %v), want %v to %v", name, value, ok, least, most)
	}
}

func (s samples) is(t *testing.T, name string, want float64) {
	t.Helper()
	s.within(t, name, want, want)
}

func TestMetricsFollowThePool(t *testing.T) {
	t.Parallel()
	p := newPool(t, "--raid", "none", small("a"), "b,size=64M,class=hdd", small("c")).mount("--metrics", "0")
	url := p.metricsURLs()[0]
	mentions(t, url, "http://127.0.0.1:")
	p.line("policy set mnt tier=a")
	data := p.write("file", 3*mib)
	must(t, withFile(p.path("file"), os.O_RDWR, (*os.File).Sync))
	p.line("policy set mnt/file tier=auto")
	p.line("migrate mnt/file --to b")
	status, m := p.status(), scrape(t, url)
	m.is(t, `request_bytes_total{op="write"}`, 3*mib)
	m.is(t, `request_duration_seconds_count{op="fsync"}`, 1)
	m.is(t, `request_duration_seconds_bucket{op="create",le="+Inf"}`, 1)
	m.within(t, `device_io_bytes_total{device="b",op="write"}`, 3*mib, 4*mib)
	m.within(t, `device_io_duration_seconds_sum{device="b",op="commit"}`, 1e-9, timeout.Seconds())
	m.is(t, `device_size_bytes{device="b"}`, float64(status.device("b").Size))
	m.within(t, `tier_used_bytes{class="hdd"}`, 3*mib, 4*mib)
	m.is(t, `moves_total{direction="down"}`, 1)
	m.is(t, `moved_bytes_total{direction="down"}`, 3*mib)
	m.is(t, `volume_used_bytes{volume="main"}`, 3*mib)
	m.within(t, "pool_free_bytes", 64*mib, m["pool_size_bytes"]-2*mib)
	m.is(t, "pool_degraded", 0)

	// The port is free again at once.
	p.umount()
	p.spoil("b", data[2*mib:])
	p.unplug("c")
	defer p.plug("c")
	daemon := p.mount("--metrics", strings.Split(url, "/")[2]).daemon
	_, err := os.ReadFile(p.path("file"))
	isErrno(t, err, syscall.EIO)
	m = scrape(t, url)
	m.is(t, "pool_degraded", 1)
	m.is(t, `device_state{device="c",state="missing"}`, 1)
	m.is(t, `device_state{device="c",state="online"}`, 0)
	m.within(t, `device_errors_total{device="b",kind="checksum"}`, 1, 100)
	m.within(t, `request_errors_total{errno="EIO"}`, 1, 100)
	m.within(t, `device_io_bytes_total{device="b",op="read"}`, 2*mib, 100*mib)
	if read := m["cache_hit_bytes_total"] + m["cache_miss_bytes_total"]; read < 2*mib {
		t.Errorf("the cache has served %v bytes", read)
	}
	must(t, os.Remove(p.path("file")))
	p.umount()
	mentions(t, daemon.stderr.String(), `msg="the pool is degraded" pool=tank device=c state=missing`,
		`msg="a device returned bad blocks" pool=tank device=b`, `msg="request failed"`, "path=/file\n")
}

func TestAScrapeTouchesNoDevice(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a")).mount()
	for i := range 2000 { // for an index of many pages
		p.write(fmt.Sprint("file", i), 1)
	}
	// Nothing is cached after a new mount, and a read-only one has no background work.
	p.remount("-o", "ro", "--metrics", "0")
	url, reads := p.metricsURLs()[0], `device_io_duration_seconds_count{device="a",op="read"}`
	before := scrape(t, url)[reads]
	scrape(t, url).is(t, reads, before)
	p.line("report tank --json")
	scrape(t, url).within(t, reads, before+1, 1e6) // so a walk would have shown
}

func TestARefusedAddressMountsNothing(t *testing.T) {
	t.Parallel()
	needFUSE(t)
	p := newPool(t, small("a"))
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	port := fmt.Sprint(taken.Addr().(*net.TCPAddr).Port)
	untouched := p.unchanged("a")
	p.refuses(2, "mount tank mnt --metrics 70000", `"70000" is no address`)
	p.refuses(2, "mount tank mnt --metrics=", "is no address")
	for _, how := range []string{"", " --foreground"} {
		p.refuses(1, "mount tank mnt --metrics "+port+how, "127.0.0.1:"+port, "already in use", "another port")
	}
	if untouched(); p.mounted() {
		t.Fatal("it is mounted")
	}

	// A later mount asks the daemon of the first.
	p.mount().line("volume create tank/v")
	second := p.at(awkward)
	p.refuses(1, "mount tank/v mnt/nowhere --metrics 0", "make the folder")
	mentions(t, p.fails(1, "mount", "tank/v", awkward, "--metrics", port), "already in use")
	must(t, taken.Close())
	mentions(t, p.fails(1, "mount", "tank/none", awkward, "--metrics", port), "no volume")
	if second.mounted() || len(p.metricsURLs()) > 0 {
		t.Fatal("a refused mount has left something behind")
	}
	p.ok("mount", "tank/v", awkward, "--metrics", port)
	p.line("snapshot create tank@s")
	p.mountAt("third", "tank@s", "--metrics", "localhost:"+port)
	urls := p.metricsURLs()
	if len(urls) != 1 {
		t.Fatalf("metrics are at %q", urls)
	}
	scrape(t, urls[0]).is(t, fmt.Sprintf(`mount_info{dir=%q,source="tank/v"}`, p.image(escaped)), 1)
	second.umount()
	scrape(t, urls[0]).is(t, `volume_used_bytes{volume="v"}`, 0)
}
