package webpage

import (
	"bytes"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"loris/internal/wiring/api"
	"loris/internal/wiring/state"
	"loris/logical"
)

func noon() time.Time { return time.Date(2026, 3, 10, 12, 0, 0, 0, time.UTC) }

// named returns a report in which every text is the same.
func named(name string) (r api.Report) {
	device := []logical.DeviceName{logical.DeviceName(name)}
	exposure := api.Exposure{Files: 1, Bytes: 1, Largest: []api.ExposedFile{{Path: name, RAID: name, Devices: device}}}
	r.Status = api.Status{
		Name: state.Name(name), ID: name, State: api.Degraded, Mounts: []string{name}, RAID: name, Stalled: name, Next: name,
		Devices: []api.DeviceStatus{{Name: device[0], Path: name, Detail: name, State: logical.Missing, Class: "ssd", Layout: name}},
		Losses:  api.Losses{LostFiles: []string{name}},
	}
	r.Volumes = []api.Volume{{Name: name}}
	r.Census = api.Census{Types: []api.TypeSpace{{Type: name}}, Weakened: exposure, Unprotected: exposure, Incomplete: name}
	r.Activity = api.Activity{Policy: name, Hottest: []api.HotFile{{Path: name}}, Moves: []api.Move{{Path: name, From: device, To: device, Reason: name}}}
	return r
}

func FuzzNamesStayText(f *testing.F) {
	for _, seed := range []string{`<img src=x onerror="alert('x')">`, "</title></svg><!--", "\x1b[2J\r\x00\xff\u202e\u009b", "{{.}}&amp;"} {
		f.Add(seed)
	}
	draw := func(t *testing.T, name string) string {
		var out bytes.Buffer
		if err := Write(&out, named(name)); err != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	f.Fuzz(func(t *testing.T, name string) {
		got, plain := draw(t, "x"+name), draw(t, strings.Repeat("x\n", strings.Count(name, "\n"))+"x")
		for _, mark := range []string{"<", ">", `"`, "\n"} {
			if strings.Count(got, mark) != strings.Count(plain, mark) {
				t.Errorf("%q adds %q to the page", name, mark)
			}
		}
		if !utf8.ValidString(got) || strings.ContainsFunc(got, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
			t.Errorf("%q is not escaped", name)
		}
	})
}

func TestTimelinePlacesPointsByTime(t *testing.T) {
	at := func(minutes int, requests, hits int64) api.Hits {
		return api.Hits{Start: noon().Add(time.Duration(minutes) * time.Minute), Requests: requests, Hits: hits}
	}
	// One is out of reach, and the clock was set back before the last.
	charts := timelines(api.Activity{Minutes: []api.Hits{at(-500, 99, 0), at(0, 10, 0), at(99, 4, 3), at(1, 20, 20)}}, time.UTC)
	if len(charts) != 1 || len(charts[0].Points) != 3 || len(charts[0].Links) != 1 || charts[0].Busiest != 20 {
		t.Fatalf("%+v", charts)
	}
	var got []string
	for _, p := range charts[0].Points {
		got = append(got, p.X.String(), p.Y.String(), p.Height.String())
	}
	second := charts[0].Ticks[1]
	got = append(got, second.Label, second.X.String())
	if want := "0.50% 100.00% 15.00% 1.50% 0.00% 30.00% 99.50% 25.00% 6.00% 12:15 15.00%"; strings.Join(got, " ") != want {
		t.Errorf("got  %s\nwant %s", strings.Join(got, " "), want)
	}
}

func TestALongHistoryAlsoGetsAChartByTheHour(t *testing.T) {
	var a api.Activity
	for hours := 1; hours <= 720; hours++ {
		last := api.Hits{Start: noon().Add(time.Duration(hours) * time.Hour), Requests: 1}
		a.Minutes, a.Hours = []api.Hits{last}, append(a.Hours, last)
		charts := timelines(a, time.UTC)
		if ticks := len(charts[len(charts)-1].Ticks); len(charts) != 1+min(1, hours/3) || ticks < 3 || ticks > maxTicks+1 {
			t.Fatalf("%d hours give %d charts, the last with %d ticks", hours, len(charts), ticks)
		}
	}
}

func TestALittleDoesNotLookLikeNone(t *testing.T) {
	bar := protection(api.Census{Protected: 1 << 40, Weakened: api.Exposure{Bytes: 4096}})
	if len(bar) != 2 || bar[1].Kind != "bad" || bar[1].Width.String() != "0.40%" || (bar[1].X+bar[1].Width).String() != "100.00%" {
		t.Errorf("%+v", bar)
	}
}
