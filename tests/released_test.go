package tests

import (
	"flag"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/testrig/surface"
)

var (
	makeList   = flag.String("make-list", "", "write what this release promises to testdata/`NAME`.api")
	listedTree = flag.String("listed-tree", "..", "the `FOLDER` with the sources that -make-list describes")
)

// TestReleasedInterfaces holds the code to the list of each release's promises.
func TestReleasedInterfaces(t *testing.T) {
	dependOnSources()
	module, err := surface.Load(*listedTree)
	must(t, err)
	facts := new(surface.Facts)
	must(t, module.JSON(facts))
	p := noPool(t)
	surface.Commands(facts, func(words ...string) string { return p.ok(append(words, "--help")...) })
	addMountedFacts(t, facts)
	if *makeList != "" {
		must(t, module.GoAPI(facts, nil))
		writeList(t, filepath.Join("testdata", *makeList+".api"), facts)
		return
	}
	lists, _ := filepath.Glob("testdata/*.api")
	if len(lists) == 0 {
		t.Fatal("no release has a list")
	}
	for _, path := range lists {
		text, err := os.ReadFile(path)
		must(t, err)
		promised := strings.Split(strings.TrimSpace(string(text)), "\n")
		must(t, module.GoAPI(facts, promised))
		for _, broken := range facts.Broken(promised) {
			t.Errorf("%s:\n%s", path, broken)
		}
	}
}

// writeList never replaces a list, as a release's promises do not change.
func writeList(t *testing.T, path string, facts *surface.Facts) {
	list, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	must(t, err)
	_, err = list.WriteString(strings.Join(facts.List(), "\n") + "\n")
	must(t, err)
	must(t, list.Close())
}

// addMountedFacts adds what only a mounted pool shows.
func addMountedFacts(t *testing.T, facts *surface.Facts) {
	p := newPool(t, "a,size=64M,class=ssd", "b,size=64M,class=ssd")
	// A quota, a scrub and a write each bring metrics of their own.
	p.ok("volume", "set", "tank", "--quota", "32M")
	p.mount("--metrics", "0")
	p.write("f", mib)
	p.ok("scrub", "tank")
	for key := range jsonOf[map[string]string](p, 0, "tier", "set", "tank") {
		facts.Addf("setting tier-set:%s", key)
	}
	addXattrs(facts, p.path("f"))
	status := jsonOf[struct{ Metrics []string }](p, 0, "status", "tank")
	addRoutes(t, facts, strings.TrimSuffix(status.Metrics[0], "/metrics"))
}

func addXattrs(facts *surface.Facts, path string) {
	// No call lists the read-only ones.
	for _, setting := range slices.Concat(file.Settings(), []file.Setting{"devices", "type"}) {
		name, value := "user.loris."+string(setting), make([]byte, 4096)
		n, err := unix.Getxattr(path, name, value)
		if err != nil {
			continue
		}
		facts.Addf("xattr %s can be read", name)
		if err := unix.Setxattr(path, name, value[:n], 0); err == nil {
			facts.Addf("xattr %s can be set", name)
		}
	}
}

func addRoutes(t *testing.T, facts *surface.Facts, server string) {
	// The transport by itself follows no redirection.
	transport := &http.Transport{DisableKeepAlives: true, ResponseHeaderTimeout: timeout}
	for _, route := range []string{"/", "/metrics"} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, server+route, nil)
		must(t, err)
		answer, err := transport.RoundTrip(request)
		must(t, err)
		body, err := io.ReadAll(answer.Body)
		must(t, err)
		must(t, answer.Body.Close())
		facts.Addf("route %s %s", route, strings.TrimSpace(answer.Status+" "+answer.Header.Get("Location")))
		addMetrics(facts, string(body))
	}
}

func addMetrics(facts *surface.Facts, scrape string) {
	for _, m := range regexp.MustCompile(`(?m)^# TYPE (loris_\w+) (\w+)$`).FindAllStringSubmatch(scrape, -1) {
		facts.Addf("metric %s is a %s", m[1], m[2])
	}
	labels := regexp.MustCompile(`(\w+)="(?:[^"\\]|\\.)*"`)
	for _, m := range regexp.MustCompile(`(?m)^(loris_\w+)\{(.*)\} `).FindAllStringSubmatch(scrape, -1) {
		for _, label := range labels.FindAllStringSubmatch(m[2], -1) {
			facts.Addf("metric %s has the label %s", m[1], label[1])
		}
	}
}
