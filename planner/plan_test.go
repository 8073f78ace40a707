package planner_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"loris/planner"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s is %.9g, not %.9g", what, got, want)
	}
}

func refused(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("want an error with %q, and got %.400v", phrase, err)
	}
}

// sample returns a file with some text replaced, given as old and new in turn.
func sample(name string, edits ...string) string {
	text := string(must(os.ReadFile("testdata/" + name)))
	for edit := range slices.Chunk(edits, 2) {
		if !strings.Contains(text, edit[0]) {
			panic(name + " lacks " + edit[0])
		}
		text = strings.ReplaceAll(text, edit[0], edit[1])
	}
	return text
}

func withUtility(text, utility string) string {
	return regexp.MustCompile(`(?s)""".*"""`).ReplaceAllLiteralString(text, "'''\n"+utility+"'''")
}

func utf16(text string, order unicode.Endianness, mark unicode.BOMPolicy) string {
	return must(unicode.UTF16(order, mark).NewEncoder().String(text))
}

func evaluate(text, design string) planner.Plan {
	return must(planner.Evaluate(strings.NewReader(text), design))
}

func TestTheFiguresOfThePapersDesigns(t *testing.T) {
	for design, want := range map[string][3]float64{
		"1/2/2": {0.9975, 4.07402e-7, 921.350},
		"1/2/3": {0.99275, 8.14800e-7, 1070.951},
		"1/2/4": {0.98598125, 1.22220e-6, 1156.957},
		"1/2/6": {0.967226172, 2.03699e-6, 1250.228},
		"1/3/7": {0.996242957, 1.06696e-10, 1040.949},
	} {
		plan := evaluate(sample("budget.toml"), design)
		for i, w := range plan.Workloads {
			near(t, design+" availability", plan.Datasets[i].Avail, want[0], 1e-9)
			near(t, design+" loss rate", plan.Datasets[i].AFR, want[1], 5e-6)
			near(t, design+" IO/s", w.IOPS, want[2], 1e-6)
			near(t, design+" bandwidth", w.Bandwidth, want[2]*8192, 1e-6)
			near(t, design+" latency", w.Latency, 5/want[2]-0.001, 1e-6)
		}
		if feasible := plan.Cost <= 30000; feasible != (len(plan.Breaches) == 0) {
			t.Errorf("%s costs %g, and breaches %q", design, plan.Cost, plan.Breaches)
		}
	}
}

// traces is the case of the paper's Table 7, whose bandwidths are up to 7% above the model's.
func traces(price string) string {
	text := sample("budget.toml", "budget = 30000", "", "5000", price, "8KiB", "32KiB", "outstanding = 5", "outstanding = 10",
		"random = 0.5", "random = 0", "read = 0.5", "read = 1")
	return withUtility(text[:strings.LastIndex(text, "[[client]]")],
		"- sum(workloads, 67200 / (.bandwidth / 2^20)) - sum(datasets, 35 * 15 * .afr + 70 * 8766 * (1 - .avail)) - 0.12 * 8.766 * power - cost / 3")
}

func TestThePapersOptima(t *testing.T) {
	for _, c := range []struct {
		name, file, design string
		utility, tolerance float64
	}{
		{"eight nodes", sample("eight-nodes.toml"), "1/2/4", 69.540e6, 1e-5},
		{"a budget of 30,000", sample("budget.toml"), "1/2/3", 6.064e6, 1e-4},
		{"a budget of 20,000", sample("budget.toml", "30000", "20000"), "1/2/2", 5.575e6, 1e-4},
		{"Table 5 at 0.01 cents", sample("budget.toml", "budget = 30000", ""), "1/3/7", 6.2e6, 0.01},
		{"Table 5 at 0.1 cents", sample("budget.toml", "budget = 30000", "", "= 14", "= 12", "0.0001", "0.001"), "1/2/6", 73.4e6, 0.001},
		{"Table 7, dear", traces("10000"), "1/2/2", -9180, 0.02},
		{"Table 7, cheap", traces("2000"), "1/3/3", -3097, 0.02},
	} {
		plan := must(planner.Solve(t.Context(), strings.NewReader(c.file), 1))
		near(t, "the utility of "+c.name, plan.Utility, c.utility, c.tolerance)
		var nodes []string
		for _, d := range plan.Datasets {
			if nodes = append(nodes, d.Nodes...); fmt.Sprintf("%d/%d/%d", d.M, d.N, d.L) != c.design {
				t.Errorf("%s: got %+v", c.name, d)
			}
		}
		if slices.Sort(nodes); len(slices.Compact(slices.Clone(nodes))) != len(nodes) {
			t.Errorf("%s: nodes are shared: %q", c.name, nodes)
		}
		if len(plan.RunnersUp) == 0 || plan.RunnersUp[0].Utility >= plan.Utility {
			t.Errorf("%s: the runners-up are %+v", c.name, plan.RunnersUp)
		}
	}
}

func TestThePapersOtherUtilities(t *testing.T) {
	near(t, "1/3/7 at 0.1 cents", evaluate(sample("budget.toml", "0.0001", "0.001"), "1/3/7").Utility, 65.1e6, 0.001)
	near(t, "1/2/6 at 0.01 cents", evaluate(sample("budget.toml"), "1/2/6").Utility, 4.7e6, 0.01)
	near(t, "1/1/6 at 0.1 cents", evaluate(sample("budget.toml", "0.0001", "0.001"), "1/1/6").Utility, 33.7e6, 0.01)
	near(t, "1/2/2 on cheap nodes", evaluate(traces("2000"), "1/2/2").Utility, -3846, 0.02)
}

func TestEveryFigureHasANameInAnExpression(t *testing.T) {
	for utility, want := range map[string]float64{
		"cap_used / 2^20": 300_000, "cap_util * 3e12 / 2^20": 300_000, "len(nodes)": 6, "cost + power": 30_300,
		"datasets[0].space_cost / 2^20": 150_000 / 500e9 * 5000,
		"sum(nodes, .cap_used) / cap_used + max(map(nodes, .cap_util * .capacity / .cap_used))": 2,
		"datasets[0].blowup + datasets[1].m * datasets[1].n * datasets[1].l":                    19.5,
		"sum(datasets, .mttf * .afr) + sum(datasets, .nines + log10(1 - .avail))":               2 * 8766,
		`find(clients, .name == "client-a").cpu_util / workloads[0].iops`:                       0.0002,
		"nodes[0].disk_util / workloads[0].iops":                                                2.5 / 3 * (0.000955 + 4096.0/(70<<20)),
		"nodes[0].net_util / workloads[0].iops":                                                 2.5 / 3 * (0.000125 + 4096.0/(119<<20)),
		"clients[0].net_util / workloads[0].iops":                                               0.000125 + 2.5*4096/(119<<20),
		`count(workloads, .dataset == "data-b" && .latency < 1) + sqrt(4) + log(exp(1.5))`:      4.5,
	} {
		near(t, utility, evaluate(withUtility(sample("budget.toml"), utility), "2/3/3").Utility, want, 1e-9)
	}
}

func TestAPlanMayBeWrittenManyWays(t *testing.T) {
	clean := sample("budget.toml")
	want := evaluate(clean, "2/3/5")
	for name, text := range map[string]string{
		"a byte-order mark": "\ufeff" + clean,
		"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16":            utf16(strings.ReplaceAll(clean, "\n", "\r\n"), unicode.LittleEndian, unicode.UseBOM),
		"unmarked UTF-16":   utf16(clean, unicode.BigEndian, unicode.IgnoreBOM),
		"case":              sample("budget.toml", "[[node]]", "[[Node]]", "afr =", "AFR =", "70MiB/s", " 70 mib/S ", `= "data-a"`+"\nio", `= "DATA-A"`+"\nio"),
		"other units":       sample("budget.toml", `"8KiB"`, "8192", "125us", "125 µs", "70MiB/s", "70M/s", "30000", "30_000", "power = 50", `power = "50W"`, "= 0.5", `= "50%"`),
		"inline tables":     sample("budget.toml", "[[dataset]]\nname = \"data-a\"\nsize = \"100000MiB\"", "", "[[dataset]]\nname = \"data-b\"\nsize = \"100000MiB\"", "", "budget =", "dataset = [{name = 'data-a', size = '100000M'},\n{name = 'data-b', size = '100000M'}]\nbudget ="),
	} {
		if got, err := planner.Evaluate(strings.NewReader(text), "2/3/5"); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("with %s, got %+v, %v", name, got, err)
		}
	}
}

func TestABadPlanGivesTheLineAndTheCause(t *testing.T) {
	edited := func(edits ...string) string { return sample("budget.toml", edits...) }
	for phrase, text := range map[string]string{
		`line 14: [[node]] has no key "capcity": use name, count, capacity`: edited("capacity", "capcity"),
		`line 11: there is no table "nodes"`:                                edited("[[node]]", "[[nodes]]"),
		`line 20: disk_latency: "1.91MB" is not a time`:                     edited("1.91ms", "1.91MB"),
		`line 20: disk_latency: "1.91" is not a time`:                       edited(`"1.91ms"`, "1.91"),
		`line 20: disk_latency: "1,91ms" is not a time`:                     edited("1.91ms", "1,91ms"),
		`line 19: disk_bandwidth: "70MiB" is not a bandwidth`:               edited("70MiB/s", "70MiB"),
		`line 21: net_bandwidth: "1Gb/s" may mean bits or bytes`:            edited("119MiB/s", "1Gb/s"),
		`line 14: capacity: "500" is not a size`:                            edited(`"500GB"`, "500"),
		`put a value that has a unit in quotes`:                             edited(`"500GB"`, "500GB"),
		`line 18: avail: "95" is out of range`:                              edited("0.95", "95"),
		`line 17: afr: "nan" is not a number`:                               edited("0.015", "nan"),
		`line 13: count: "1000000" is not a whole number from 0 to the`:     edited("= 14", "= 1000000"),
		`line 11: [[node]] lacks cost`:                                      edited("cost = 5000", ""),
		`line 16: "cost" was already set on line 15`:                        edited("power = 50", "Cost = 1"),
		`line 37: dataset: there is no dataset named "data-c"`:              edited(`dataset = "data-a"`, `dataset = "data-c"`),
		`line 45: there is already a client named "client-a"`:               edited("client-b", "client-a"),
		`line 16: [[node]] has no key "budget": move it above`:              edited("power = 50", "budget = 1"),
		`line 5: utility: a dataset has no field afx: use name, size`:       edited(".afr", ".afx"),
		`line 8: utility: unknown name price: use cost, power`:              edited("cost / 3", "price / 3"),
		`line 7: utility: unexpected token`:                                 edited("8.766 *", "8.766 * *"),
		`line 4: utility: expected float64, but got bool`:                   withUtility(edited(), "cost > 1"),
		`line 4: utility: it comes to NaN`:                                  withUtility(edited(), "sqrt(-cost)"),
		`line 4: utility: it comes to minus infinity`:                       withUtility(edited(), "log(0)"),
		`line 4: utility: index out of range`:                               withUtility(edited(), "datasets[2].afr"),
		`there is no utility`:                                               "",
		`line 1: this is neither UTF-8 nor UTF-16`:                          "# caf\xe9\n" + edited(),

		`the budget is the limit: it is 4,000, and the cheapest nodes found to hold the data cost 5,000`: edited("30000", "4000"),
		`the cheapest nodes found to hold the data cost 40,000`:                                          edited("100000MiB", "2TB"),
		`capacity is the limit: the nodes hold 6.4 TiB and the datasets need 8.0 TiB`:                    edited("100000MiB", "4TiB"),

		`larger than the limit of 1.0 MiB`:    strings.Repeat("#\n", 1<<20),
		`line 1: "budget" holds a list`:       "budget = " + strings.Repeat("[", 5000) + strings.Repeat("]", 5000),
		`line 1: arrays and inline tables`:    "budget = " + strings.Repeat("[", 500_000),
		`limit of 2048 tables`:                strings.Repeat("[[node]]\n", 50_000),
		`longer than the limit of 16 KiB`:     withUtility(edited(), strings.Repeat("(", 100_000)),
		`limit of 3 loops inside one another`: withUtility(edited(), "sum(nodes, sum(nodes, sum(nodes, sum(nodes, 1))))"),
		`memory budget exceeded`:              withUtility(edited(), "sum(1..1000000000, # * cost)"),
	} {
		_, err := planner.Solve(t.Context(), strings.NewReader(text), 1)
		refused(t, err, phrase)
	}
}

func TestDesignsToEvaluate(t *testing.T) {
	plan := evaluate(sample("eight-nodes.toml"), " 1/2/6, 2 / 3 / 4")
	if a, b := plan.Datasets[0], plan.Datasets[1]; a.L != 6 || b.M != 2 || !slices.Equal(b.Nodes, []string{"node-1", "node-2", "node-7", "node-8"}) {
		t.Errorf("got %+v", plan.Datasets)
	}
	for _, design := range []string{"", "1/2", "2/1/3", "0/1/1", "a/b/c", "1/2/3/4", "1/1/1,1/1/1,1/1/1"} {
		if _, err := planner.Evaluate(strings.NewReader(sample("eight-nodes.toml")), design); !errors.Is(err, planner.ErrRequest) {
			t.Errorf("%q gives %v", design, err)
		}
	}
	_, err := planner.Evaluate(strings.NewReader(sample("eight-nodes.toml")), "1/2/9")
	refused(t, err, "needs 9 nodes, and there are 8")
}

func FuzzCodings(f *testing.F) {
	for _, text := range []string{"1/2/3", " 1/1/1 , 2/3/14", "0/0/0", "1/2/3,", "1/2/99999999999999999999"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		plan, _ := planner.Evaluate(strings.NewReader(sample("budget.toml")), text)
		for _, d := range plan.Datasets {
			if d.M < 1 || d.M > d.N || d.N > d.L || len(d.Nodes) != d.L {
				t.Errorf("%q gives %+v", text, d)
			}
		}
	})
}

func FuzzPlanFile(f *testing.F) {
	f.Add(sample("budget.toml"))
	f.Add("node = [{name = 'a', capacity = '1T', afr = 0, avail = 1, disk_bandwidth = '1G/s', disk_latency = 0}]\nutility = 'cost'\n[dataset]\nname = 'd'\nsize = 512")
	f.Fuzz(func(t *testing.T, text string) {
		plan, err := planner.Evaluate(strings.NewReader(text), "1/1/1")
		if err == nil {
			encodes(t, plan)
		}
	})
}
