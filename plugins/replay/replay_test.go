package replay

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"loris/file"
	"loris/plugins/internal/trace"
)

func run(t *testing.T, trace []byte, o Options) (Result, error) {
	t.Helper()
	r, err := New(o)
	if err != nil {
		t.Fatal(err)
	}
	return r.Run(t.Context(), bytes.NewReader(trace), nil)
}

func under(t *testing.T, trace []byte, policy string) Result {
	t.Helper()
	result, err := run(t, trace, Options{Settings: map[string]string{"policy": policy}})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestOneSetOfDefaultsServesEveryWorkload(t *testing.T) {
	for i, w := range workloads() {
		t.Run(w.name, func(t *testing.T) {
			t.Parallel()
			// The pace of a trace must not matter, so each has another.
			trace := w.trace(uint64(i), []float64{0, 0.01, 0.2}[i%3])
			got, lru, off := under(t, trace, "value"), under(t, trace, "lru"), under(t, trace, "off")
			t.Logf("value %.2f, lru %.2f, off %.2f", got.MeanWithMoves/got.Baseline, lru.MeanWithMoves/got.Baseline, off.Mean/got.Baseline)
			if got.MeanWithMoves > w.limit*min(lru.MeanWithMoves, off.MeanWithMoves) {
				t.Errorf("value takes more than %v times the better of the others", w.limit)
			}
		})
	}
}

func TestTheOtherPoliciesFindAHotSet(t *testing.T) {
	trace := workload{write: func(g *generator) { g.hot(900, 15000) }}.trace(1, 0.1)
	for _, policy := range []string{"ilm", "rank"} {
		if got := under(t, trace, policy); got.MeanWithMoves > 0.7*got.Baseline {
			t.Errorf("got %+v", got)
		}
	}
}

func TestPoliciesDoNotSeeTheFuture(t *testing.T) {
	// What follows the first part takes no time on the disk, and touches no new unit.
	first := workload{write: func(g *generator) { g.hot(900, 3000); g.put(0, 0) }}.trace(1, 0.1)
	total := func(r Result) float64 { return r.Mean * float64(r.Requests) }
	short, long := under(t, first, "ilm"), under(t, slices.Concat(first, bytes.Repeat([]byte("0,0,0,r,0\n"), 5000)), "ilm")
	if math.Abs(total(short)-total(long)) > 1e-6 || short.Moves != long.Moves || short.Moves == 0 {
		t.Errorf("got %+v and %+v", short, long)
	}
}

func TestLimitsHoldInAReplay(t *testing.T) {
	trace := workload{write: func(g *generator) { g.hot(900, 5000) }}.trace(1, 0.01)
	for _, test := range []struct {
		policy, key, value string
		most               int64
	}{{"value", "writes", "3M", 3 * mib}, {"ilm", "writes", "3M", 3 * mib}, {"ilm", "bandwidth", "1M", 55 * mib}} {
		got, err := run(t, trace, Options{Settings: map[string]string{"policy": test.policy, test.key: test.value}})
		if err != nil || got.SSDWrites == 0 || got.SSDWrites > test.most {
			t.Errorf("%+v: got %+v and %v", test, got, err)
		}
	}
}

// The same five requests. The second carries on from the first, and the last is
// to the lowest unit.
const (
	spcTrace = "1,4096,4096,r,0.5\n1,4104,8192,w,1\n0,8192,512,w,2\n1,4096,4096,r,3\n0,0,0,r,4.25\n"
	msrTrace = "128166372005000000,web,1,Read,2097152,4096,90\n128166372010000000,web,1,Write,2101248,8192,90\n" +
		"128166372020000000,web,0,Write,4194304,512,90\n128166372030000000,web,1,Read,2097152,4096,90\n128166372042500000,web,0,Read,0,0,90\n"
)

func small() Options { return Options{SSD: "67 %", Settings: map[string]string{"policy": " LRU"}} }

func TestTheModelOfTime(t *testing.T) {
	got, err := run(t, []byte(spcTrace), small())
	const seek, flash, move = 8, 0.06, 8 + mib/160e3 + mib/520e3
	served := 3*seek + (4096+512)/160e3 + 2*flash + (8192+4096)/520e3
	baseline := 2*seek + (2*4096+8192)/160e3 + 2*flash + 512/520e3
	for i, want := range []float64{baseline, served, served + 4*move} {
		if ms := []float64{got.Baseline, got.Mean, got.MeanWithMoves}[i]; math.Abs(5*ms-want) > 1e-9 {
			t.Errorf("figure %d is %v, want %v", i, ms, want/5)
		}
	}
	if err != nil || got.Requests != 5 || got.Units != 3 || got.SSDUnits != 2 || got.Moves != 4 || got.HitRatio != 0.4 {
		t.Errorf("got %+v and %v", got, err)
	}
}

func zipped(text string) string {
	var b strings.Builder
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text) // a builder cannot fail
	_ = w.Close()
	return b.String()
}

func TestTracesAsPeopleSaveThem(t *testing.T) {
	want, _ := run(t, []byte(spcTrace), small())
	for header, clean := range map[string]string{"ASU,LBA,Size,Opcode,Time\n": spcTrace, "Timestamp,Hostname,Disk,Type,Offset,Size,ResponseTime\n": msrTrace} {
		with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
		for name, text := range map[string]string{
			"clean": clean, "CRLF": with("\n", "\r\n"), "CR": with("\n", "\r"), "BOM": "\ufeff" + clean, "UTF-16": wide,
			"header": "\ufeffA trace of 2007\n" + header + clean, "blank lines": "\n" + with("\n", "\n \n,,,\n"), "upper case": strings.ToUpper(clean),
			"extra columns": with("\n", ",x,7\n"), "spaces": with(",", " , "), "semicolons": with(",", ";", ".", ","), "tabs": with(",", "\t"),
			"quotes": with(",", `","`), "no last newline": strings.TrimSpace(clean), "gzip": zipped("\ufeff" + header + with("\n", "\r\n")),
			"one host in two cases": strings.Replace(clean, "web", "WEB", 1), "comment": "# 5 requests\n" + clean,
		} {
			if got, err := run(t, []byte(text), small()); err != nil || got != want {
				t.Errorf("%s, with the columns %s: got %+v and %v", name, header, got, err)
			}
		}
	}
}

func TestBrokenTraces(t *testing.T) {
	packed := zipped(strings.Repeat(spcTrace, 50))
	for text, want := range map[string]string{
		"\r\n" + spcTrace + "0,1,512,x,5\n": `line 7: the opcode "x"`,
		spcTrace + "0,-1,512,r,5":           `line 6: the LBA "-1"`,
		spcTrace + "0,1,512,r,NaN":          `line 6: the timestamp "NaN"`,
		spcTrace + "#REF!,1,512,r,5":        `line 6: the ASU "#REF!"`,
		spcTrace + "0,1,512":                "line 6: it has 3 of the 5 fields",
		spcTrace + "a,b,c,d,e":              `line 6: the ASU "a"`,
		"0,x,512,r,0\n":                     `line 1: the LBA "x"`,
		"0,x,512,r,0,extra\n":               `line 1: the LBA "x"`,
		msrTrace + "1,web,0,Read,0,1e99,1":  `line 6: the size "1e99"`,
		"0,99999999999999999999,512,r,0":    "line 1: the LBA",
		"":                                  "no requests",
		"ASU,LBA\n":                         "no requests",
		"BZh91AY":                           "unpack it",
		packed[:len(packed)-12]:             "cut short",
		spcTrace + strings.Repeat("0", 2*trace.MaxLine): "line 6 is longer",
	} {
		if _, err := run(t, []byte(text), small()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestBadOptionsNameTheirRange(t *testing.T) {
	for _, test := range []struct {
		Options
		want string
	}{
		{Options{SSD: "0%"}, "100%"}, {Options{SSD: "101%"}, "100%"}, {Options{SSD: "-5%"}, "100%"}, {Options{SSD: "10"}, "one unit"},
		{Options{Unit: "0"}, "4K to 1G"}, {Options{Unit: "5K"}, "4K to 1G"}, {Options{Settings: map[string]string{"policy": "mru"}}, "value, lru"},
	} {
		if _, err := New(test.Options); !errors.Is(err, file.ErrInvalid) || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%+v: got %v", test.Options, err)
		}
	}
}

func FuzzTrace(f *testing.F) {
	for _, seed := range []string{spcTrace, msrTrace, zipped(spcTrace)} {
		f.Add([]byte(seed), uint8(1))
	}
	f.Fuzz(func(t *testing.T, trace []byte, choice uint8) {
		o := Options{SSD: "50%", Unit: []string{"12K", "1M", "1G"}[choice%3], Settings: map[string]string{"policy": []string{"value", "ilm"}[choice%2]}}
		if got, err := run(t, trace, o); err == nil && !(got.Requests > 0 && got.Mean >= 0 && got.MeanWithMoves >= got.Mean) {
			t.Errorf("got %+v", got)
		}
	})
}
