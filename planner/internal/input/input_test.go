package input

import (
	"math"
	"testing"

	"loris/file"
)

func TestSizesAreThoseOfTheCommandLine(t *testing.T) {
	for _, text := range []string{"512M", "1.5g", " 2GiB ", "2GB", "2 gb", "4096", "1ki", "3TB", "600b"} {
		want, _ := file.ParseSize(text)
		if got, err := Size(text); err != nil || got != float64(want) {
			t.Errorf("%q is %g, not %d: %v", text, got, want, err)
		}
	}
}

func TestRatesAndTimes(t *testing.T) {
	for text, want := range map[string]float64{
		"70MiB/s": 70 << 20, "70 mb/s": 70e6, "70MB/sec": 70e6, "1Gbit/s": 125e6, "100Mbps": 12.5e6,
		"125us": 125e-6, "125µs": 125e-6, "1.91 MS": 1.91e-3, "2e-3s": 2e-3,
	} {
		if got, timed, _ := Any(text); !timed || math.Abs(got/want-1) > 1e-12 {
			t.Errorf("%q is %g, not %g", text, got, want)
		}
	}
	for _, text := range []string{"", "MB/s", "1Gb/s", "1GBps", "1,5ms", "1e99", "inf", "1ms2", "0x10"} {
		if got, _, ok := Any(text); ok {
			t.Errorf("%q is taken for %g", text, got)
		}
	}
}
