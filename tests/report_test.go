package tests

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"html"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"
)

// inspector measures the pages in its frames, and leaves its findings as its body.
const inspector = `<script>onload = () => {
	const found = [...document.querySelectorAll("iframe")].map(({contentDocument: page, contentWindow: view}) => {
		const all = selector => [...page.querySelectorAll(selector)];
		const width = element => element ? element.getBoundingClientRect().width : 0;
		const each = read => Object.fromEntries(all("[id]").map(section => [section.id, read(section)]));
		return {
			Text: each(section => section.innerText),
			Paths: each(section => [...section.querySelectorAll(".path")].map(path => path.textContent)),
			Shapes: each(section => [...section.querySelectorAll("rect, circle")].filter(width).length),
			Fills: all("#devices .bar").map(bar => width(bar.querySelector("rect")) / width(bar)),
			Foreign: all("script, img, link, iframe, object, [src], [href], [onerror]").length + view.performance.getEntriesByType("resource").length,
			Overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
			Styled: view.getComputedStyle(page.querySelector("main")).display == "grid",
		};
	});
	document.body.textContent = "FOUND" + JSON.stringify(found) + "FOUND";
}</script>`

// rendering is a page as a browser has laid it out. Maps go by the sections' IDs.
type rendering struct {
	Text     map[string]string
	Paths    map[string][]string
	Shapes   map[string]int
	Fills    []float64
	Foreign  int
	Overflow int
	Styled   bool
}

// browse shows pages in Chromium, on a wide screen and on a narrow one, and returns the former.
func (p *pool) browse(pages ...string) []rendering {
	p.t.Helper()
	if _, err := exec.LookPath("chromium"); err != nil {
		unavailable(p.t, err.Error())
	}
	frames := `<!DOCTYPE html><meta charset="utf-8">` + inspector
	for _, width := range []int{1200, 380} {
		for _, page := range pages {
			frames += fmt.Sprintf(`<iframe width="%d" srcdoc="%s"></iframe>`, width, html.EscapeString(page))
		}
	}
	must(p.t, os.WriteFile(p.image("frames.html"), []byte(frames), 0o644))
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	// Its sandbox does not work for root. It can reach no host.
	c := exec.CommandContext(ctx, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND",
		"--user-data-dir="+p.image("browser"), "--dump-dom", "file://"+p.image("frames.html"))
	var stderr bytes.Buffer
	c.Env = []string{"HOME=" + p.image("browser"), "PATH=" + os.Getenv("PATH"), "DBUS_SESSION_BUS_ADDRESS=disabled:", "DBUS_SYSTEM_BUS_ADDRESS=disabled:"}
	c.Stderr, c.WaitDelay = &stderr, 10*time.Second
	output, err := c.Output()
	_, body, _ := strings.Cut(string(output), "<body>FOUND")
	body, _, _ = strings.Cut(body, "FOUND</body>")
	var found []rendering
	if bad := json.Unmarshal([]byte(html.UnescapeString(body)), &found); err != nil || bad != nil || len(found) != 2*len(pages) {
		p.t.Fatalf("chromium: %v, %v\n%.2000s\n%s", err, bad, output, &stderr)
	}
	for i, r := range found {
		if r.Foreign > 0 || r.Overflow > 0 || !r.Styled {
			p.t.Errorf("frame %d has %d foreign elements, and is %d pixels too wide; styled: %v", i, r.Foreign, r.Overflow, r.Styled)
		}
	}
	return found[:len(pages)]
}

func (p *pool) page() string {
	p.t.Helper()
	p.line("report tank --output page.html")
	page, err := os.ReadFile(p.image("page.html"))
	must(p.t, err)
	return string(page)
}

func TestReportInABrowser(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"), "c,size=64M,class=hdd")
	empty := p.page()
	p.mount().line("volume create tank/v raid=none tier=c")
	p.mountAt("v", "tank/v").write(awkward, 2*mib)
	p.line("umount v")
	hot := strings.Repeat("long", 40) + awkward + "-read-random"
	p.write(hot, 8*mib)
	p.line("tier set tank policy=off")
	p.ok("migrate", p.path(hot), "--to", "c,a")
	p.remount()
	p.use(hot, rand.New(rand.NewPCG(1, 1)))
	p.remount()
	mounted, status := p.page(), p.status()
	type exposure struct{ Files, Bytes int64 }
	type census struct {
		Files, Protected      int64
		Weakened, Unprotected exposure
	}
	if got := jsonOf[census](p, 0, "report", "tank"); got != (census{2, 16 * mib, exposure{}, exposure{1, 2 * mib}}) {
		t.Errorf("%+v", got)
	}
	p.umount()
	p.unplug("c")
	defer p.plug("c")
	defer p.unchanged("a", "b")()
	if got := jsonOf[census](p, 0, "report", "tank"); got != (census{2, 0, exposure{2, 18 * mib}, exposure{}}) {
		t.Errorf("%+v", got)
	}

	pages := p.browse(empty, mounted, p.page())
	blank, sound, degraded := pages[0], pages[1], pages[2]
	for id, text := range map[string]string{"risk": "No file", "types": "No file", "hits": "No request", "hottest": "No file", "moves": "Nothing"} {
		if mentions(t, blank.Text[id], text); blank.Shapes[id] > 0 {
			t.Errorf("an empty pool has a chart of %s", id)
		}
	}
	hotPath := "/" + strings.Replace(hot, awkward, escaped, 1)
	for _, r := range pages[1:] {
		for id, path := range map[string]string{"risk": "v:/" + escaped, "hottest": hotPath, "moves": hotPath} {
			if !slices.Contains(r.Paths[id], path) {
				t.Errorf("%s lists %q, but not %q", id, r.Paths[id], path)
			}
		}
		for _, id := range []string{"risk", "devices", "types", "hits", "hottest"} {
			if r.Shapes[id] == 0 {
				t.Errorf("the chart of %s shows nothing", id)
			}
		}
	}
	for i, d := range status.Devices {
		if want := float64(d.Used) / float64(d.Size); math.Abs(sound.Fills[i]-want) > 0.02 {
			t.Errorf("the bar of %s is %.3f full, want %.3f", d.Name, sound.Fills[i], want)
		}
	}
	mentions(t, sound.Text["risk"], "1 file that would not survive")
	mentions(t, degraded.Text["risk"], "Device c is missing", "cannot be read", "2 files with pieces")
	mentions(t, degraded.Text["next"], "loris device replace tank c")
	if sound.Text["next"] != "" {
		t.Errorf("a sound pool is told: %s", sound.Text["next"])
	}
}

func TestReportDestroysNothing(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"))
	defer p.unchanged("a")()
	must(t, os.Symlink("a", p.image("link")))
	p.refuses(2, "report tank", "--output")
	p.refuses(2, "report tank --output - --json", "standard output")
	p.refuses(1, "report tank --output link", "device of a pool")
	p.refuses(1, "report tank --output mnt", "not a regular file")
	p.refuses(1, "report tank --output nowhere/x.html", "nowhere/x.html", "no such file")
	p.refuses(1, "report other --output x.html", "not known")
	p.lacks("x.html")
	mentions(t, p.line("report tank --output -"), "<!DOCTYPE html>", "</html>")
	if output := p.line("report tank --json"); strings.Contains(output, "null") {
		t.Error(output)
	}
	for _, mode := range []os.FileMode{0o600, 0o644} {
		p.page()
		if info, err := os.Stat(p.image("page.html")); err != nil || info.Mode() != mode {
			t.Errorf("%v, %v: want mode %v", info, err, mode)
		}
		must(t, os.Chmod(p.image("page.html"), 0o644))
	}
}
