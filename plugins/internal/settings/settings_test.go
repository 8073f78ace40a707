package settings

import (
	"errors"
	"strings"
	"testing"
	"time"

	"loris/file"
)

func policies() []string { return []string{"off", "rank", "value"} }

func TestRefusalsNameWhatIsValid(t *testing.T) {
	for _, test := range [][3]string{
		{"policy", "", "off, rank"}, {"headroom", "NaN", "5% to 50%"}, {"headroom", "51", "5% to 50%"},
		{"interval", "30", "1s to 24h"}, {"halflife", "-1h", "1m to 8760h"}, {"speed", "1", "halflife, headroom, interval, offpeak"},
		{"bandwidth", "10k", "1M to 64G"}, {"writes", "-1", "0 to 1P"}, {"period", "0s", "1s to 168h"},
		{"offpeak", "22:00", "22:00-06:00"}, {"offpeak", "25:00-03:00", "23:59"}, {"offpeak", "3:00-03:00", "different"},
	} {
		_, err := Defaults().With(map[string]string{test[0]: test[1]}, policies())
		if !errors.Is(err, file.ErrInvalid) || !strings.Contains(err.Error(), test[2]) {
			t.Errorf("%s=%s: got %v", test[0], test[1], err)
		}
	}
	if _, err := Defaults().With(map[string]string{"policy": "off", "Policy": "rank"}, policies()); !errors.Is(err, file.ErrInvalid) {
		t.Errorf("got %v for a key that is given twice", err)
	}
}

func FuzzSettings(f *testing.F) {
	for key, value := range map[string]string{
		"policy": " Off", "Head room": "12.5 %", "interval": "1H 10m", "halflife": "600s",
		"offpeak": "22:30 - 6:00", "bandwidth": "1.5 MB/s", "writes": "0",
	} {
		f.Add(key, value)
	}
	f.Fuzz(func(t *testing.T, key, value string) {
		s, err := Defaults().With(map[string]string{key: value}, policies())
		if err != nil {
			if !errors.Is(err, file.ErrInvalid) {
				t.Fatal(err)
			}
			return
		}
		if again, err := (Settings{}).With(s.Text(), policies()); again != s {
			t.Errorf("%+v came back as %+v, %v", s, again, err)
		}
	})
}

func TestOffPeakHours(t *testing.T) {
	for text, want := range map[string]string{"22:30-6:00": "ynnny", "06:00-22:30": "nyyyn", "12:00-24:00": "nnyyy", "None": "nnnnn"} {
		s, err := Defaults().With(map[string]string{"offpeak": text}, policies())
		got := ""
		for _, minutes := range []int{359, 360, 720, 1349, 1350} {
			got += map[bool]string{true: "y", false: "n"}[s.OffPeak.Contain(time.Date(2030, 1, 1, 0, minutes, 0, 0, time.UTC))]
		}
		if err != nil || got != want {
			t.Errorf("%s: got %s and %v, want %s", text, got, err, want)
		}
	}
}
