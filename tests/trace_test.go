package tests

import (
	"encoding/json"
	"os"
	"strings"
	"syscall"
	"testing"
)

// startTrace returns a recorder that has begun.
func (p *pool) startTrace(output string) *process {
	c := p.start("trace", "tank", "--output", output, "--json")
	eventually(p.t, "the trace", func() bool {
		info, err := os.Stat(p.image(output))
		return err == nil && info.Size() > 0 || !c.running()
	})
	return c
}

func TestATraceOfAPoolCanBeReplayed(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd").mount()
	secret := p.write("secret-name", 3*mib)
	p.remount()
	plain, packed := p.startTrace("plain.csv"), p.startTrace("packed.csv.gz")
	p.verify("secret-name", secret)
	p.write("note", 5000)

	for output, c := range map[string]*process{"plain.csv": plain, "packed.csv.gz": packed} {
		must(t, c.Process.Signal(syscall.SIGINT))
		if code := c.wait(t); code != 0 {
			t.Fatalf("exit %d after Ctrl-C: %s", code, &c.stderr)
		}
		var traced struct{ Requests, Lost int }
		must(t, json.Unmarshal(c.stdout.Bytes(), &traced))
		replayed := jsonOf[struct{ Requests, Units int }](p, 0, "tier", "replay", output)
		if traced.Lost != 0 || replayed.Requests != traced.Requests || replayed.Units != 4 {
			t.Errorf("%s: recorded %+v, and replayed %+v", output, traced, replayed)
		}
	}
	text, err := os.ReadFile(p.image("plain.csv"))
	must(t, err)
	mentions(t, string(text), ",r,0,", ",3145728\n", ",w,0,8192,5000\n")
	if strings.Contains(string(text), "secret") {
		t.Errorf("the trace names a file:\n%s", text)
	}

	mentions(t, p.ok("trace", "tank", "--output", "packed.csv.gz", "--for", "10ms"), "Recorded 0 requests")
	mentions(t, p.fails(1, "trace", "tank", "--output", "a"), "not an earlier trace")
	mentions(t, p.fails(1, "trace", "tank", "--output", "no/such"), "no such file")
	mentions(t, p.fails(2, "trace", "tank", "--output", "x", "--for", "0s"), "above zero")

	last := p.startTrace("last.csv")
	p.umount()
	if code := last.wait(t); code != 0 || !strings.Contains(last.stderr.String(), "no longer mounted") {
		t.Errorf("exit %d after an unmount: %s", code, &last.stderr)
	}
	mentions(t, p.fails(1, "trace", "tank", "--output", "plain.csv"), "not mounted")
	if kept, _ := os.ReadFile(p.image("plain.csv")); len(kept) != len(text) {
		t.Error("a recording that never began replaced the earlier trace")
	}
}
