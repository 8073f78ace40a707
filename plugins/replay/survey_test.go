package replay

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

func TestOffIsReportedUnderEveryPolicy(t *testing.T) {
	text := workload{write: func(g *generator) { g.hot(900, 2000) }}.trace(1, 0.1)
	want := under(t, text, "off").Mean
	for _, ssd := range []string{"10%", "90%"} {
		if got, err := run(t, text, Options{SSD: ssd}); err != nil || math.Abs(got.Off-want) > 1e-9 || got.Mean >= got.Off {
			t.Errorf("with %s, got %+v and %v, want %v ms under off", ssd, got, err, want)
		}
	}
}

func TestATraceThatNeedsTooMuchMemoryIsRefused(t *testing.T) {
	for _, test := range []struct {
		diskStep, unitStep int
		unit, want         string
	}{
		{1, 0, "1M", "more than 50 disks"},
		{0, 1000, "1M", "more than 60 scattered units"},
		{0, 1000, "1G", "SSD would hold 97 units"},
		{0, 1, "1M", "SSD would hold 100 units"},
		{0, 1, "2M", ""},
	} {
		var text strings.Builder
		for i := range 100 {
			fmt.Fprintf(&text, "%d,%d,512,r,0\n", i*test.diskStep, i*test.unitStep*2048)
		}
		r, err := New(Options{SSD: "100%", Unit: test.unit})
		if err != nil {
			t.Fatal(err)
		}
		r.limits = limits{disks: 50, names: 1, groups: 60, ssdUnits: 70}
		_, err = r.Run(t.Context(), strings.NewReader(text.String()), nil)
		if (err == nil) != (test.want == "") || err != nil && !strings.Contains(err.Error(), test.want) {
			t.Errorf("%+v: got %v", test, err)
		}
	}
}
