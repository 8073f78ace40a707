package tests

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func plannerSample(t *testing.T, name string) string {
	path, err := filepath.Abs("../planner/testdata/" + name)
	must(t, err)
	return path
}

type planned struct {
	Utility, Cost, Power float64
	Datasets             []struct {
		Name       string
		M, N, L    int
		Nodes      []string
		Avail, AFR float64
	}
	Workloads []struct {
		Name                     string
		IOPS, Bandwidth, Latency float64
	}
	Volumes []struct {
		Name, RAID, Present string
		Observed            bool
		Size, Usable, Read  float64
	}
	Commands []string
}

func TestPlanOfAFile(t *testing.T) {
	t.Parallel()
	p, file := noPool(t), plannerSample(t, "budget.toml")
	plan := jsonOf[planned](p, 0, "plan", file, "--seed", "3")
	if d, w := plan.Datasets[1], plan.Workloads[1]; math.Round(plan.Utility/1000) != 6064 || plan.Cost != 30000 || plan.Power != 300 ||
		d.Name != "data-b" || d.M != 1 || d.N != 2 || d.L != 3 || len(d.Nodes) != 3 || math.Round(w.IOPS) != 1071 {
		t.Errorf("got %+v", plan)
	}
	mentions(t, p.ok("plan", file), "6,064,308", "99.275%", "1 in 1.2 million", "8.4 MiB/s", "3.67 ms", "RUNNER-UP", "IO/s 1,992", "cost 25,000")
	mentions(t, p.ok("plan", file, "--evaluate", "1/3/7"), "1,041", "not feasible: it costs 70,000, and the budget is 30,000")

	must(t, os.WriteFile(p.image("bad.toml"), []byte("\nbugdet = 1"), 0o600))
	mentions(t, p.fails(1, "plan", "bad.toml"), "bad.toml: line 2", "bugdet")
	mentions(t, p.fails(1, "plan", "absent.toml"), "absent.toml", "no such file")
	mentions(t, p.fails(1, "plan", "--pool", "tank"), "tank")
	mentions(t, p.fails(2, "plan"), "FILE or --pool")
	mentions(t, p.fails(2, "plan", file, "--evaluate", "3/2/1"), "M <= N <= L")
}

func TestPredict(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	args := []string{"predict", plannerSample(t, "lustre.csv"), "--from", "One_Server", "--to", "two_servers", "--at", "threads=8,objects=2"}
	mentions(t, p.fails(2, args...), "one_server=VALUE")
	args = append(args, "--at", "one_server=414")
	got := jsonOf[struct {
		Error      float64 `json:"error_percent"`
		Constant   float64 `json:"constant_error_percent"`
		Prediction float64
	}](p, 0, args...)
	if got.Error >= got.Constant || math.Round(got.Constant*100) != 894 || math.Round(got.Prediction) != 468 {
		t.Errorf("got %+v", got)
	}
	mentions(t, p.ok(args...), "one_server <= 622 and objects > 1.5", "8.94% for a constant", "Predicted two_servers: 468.4")
	mentions(t, p.fails(2, args[:4]...), "--to")

	must(t, os.WriteFile(p.image("flat.csv"), []byte("a,b\n1,2\n2,4\n4,8\n"), 0o600))
	mentions(t, p.ok("predict", "flat.csv", "--from", "a", "--to", "b"), "does not beat the constant")
}

func TestExplainPredictsSpeeds(t *testing.T) {
	t.Parallel()
	p := newPool(t, "fast,size=128M,speeds=400/400/10000/10000", "slow,size=128M,speeds=100/100/400/400", "--raid", "none").mount()
	p.write("f", 16<<20)
	p.ok("migrate", p.path("f"), "--to", "slow")
	x := jsonOf[struct {
		Speeds []struct {
			Device           string
			Bandwidth, Ratio float64
		}
	}](p, 0, "explain", p.path("f"))
	if len(x.Speeds) != 1 || x.Speeds[0].Device != "fast" || math.Abs(x.Speeds[0].Ratio-4) > .2 || math.Abs(x.Speeds[0].Bandwidth-400e6) > 20e6 {
		t.Errorf("got %+v", x)
	}
	mentions(t, p.ok("explain", p.path("f")), "PREDICTED SPEED", " times slow")

	// Scattered reads on either side of a move teach it what that gained.
	p.remount()
	for part, to := range []string{"fast", "slow"} {
		f, err := os.Open(p.path("f"))
		must(t, err)
		for i := range 14 {
			_, err = f.ReadAt(make([]byte, 4096), int64(i*5%14+1)<<20+int64(part)<<19)
			must(t, err)
		}
		must(t, f.Close())
		p.ok("migrate", p.path("f"), "--to", to)
	}
	mentions(t, p.ok("explain", p.path("f")), "probes and 1 move")
}

func TestPlanOfAPool(t *testing.T) {
	mountedOrNot(t, []string{small("a"), small("b"), small("c"), "--raid", "none"}, func(t *testing.T, p *pool, leave func()) {
		data := p.write("data", 8<<20)
		p.freshMount()
		p.verify("data", data)
		leave()

		plan := jsonOf[planned](p, 0, "plan", "--pool", "tank")
		v, d := plan.Volumes[0], plan.Datasets[0]
		if v.Name != "main" || v.Present != "none" || v.Size < 8<<20 || v.Size > 9<<20 || v.Usable < 40<<20 || v.Usable > 128<<20 ||
			d.N <= d.M || d.AFR <= 0 || d.AFR > 1e-4 || plan.Workloads[0].IOPS <= 0 {
			t.Fatalf("got %+v", plan)
		}
		if !v.Observed || v.Read <= 0 || v.Read >= 1 {
			t.Errorf("a write and a read are seen as %+v", v)
		}
		text := p.ok("plan", "--pool", "tank")
		mentions(t, text, "LOSS A YEAR", "USABLE", "as it is now")
		if again := jsonOf[planned](p, 0, "plan", "--pool", "tank"); again.Volumes[0].Present != "none" {
			t.Errorf("planning has changed the pool: %+v", again)
		}

		_, printed, _ := strings.Cut(text, "To apply this, run:\n")
		if !slices.Equal(strings.Fields(printed), strings.Fields(strings.Join(plan.Commands, " "))) || printed == "" {
			t.Errorf("it prints %q, and lists %q", printed, plan.Commands)
		}
		for command := range strings.Lines(printed) {
			p.ok(strings.Fields(command)[1:]...)
		}
		p.ok("tier", "run", "tank")
		if after := jsonOf[planned](p, 0, "plan", "--pool", "tank"); after.Volumes[0].Present != v.RAID {
			t.Errorf("after %q, got %+v", printed, after)
		}

		must(t, os.WriteFile(p.image("more.toml"), []byte("[[dataset]]\nname = 'main'\nsize = '1G'\n"+
			"[[node]]\nname = 'big'\ncount = 4\ncapacity = '4T'\ncost = 90"), 0o600))
		mentions(t, p.ok("plan", "more.toml", "--pool", "tank"), "Buy big-2 for 90", "loris device add tank PATH", "raid=mirror")

		// The data now survives the loss of any device.
		if p.mounted() {
			p.umount()
		}
		p.unplug("b")
		p.mount()
		p.verify("data", data)
		p.umount()
		p.plug("b")
		p.ok("scrub", "tank")
	})
}
