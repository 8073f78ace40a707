package settings

import (
	"errors"
	"strings"
	"testing"

	"loris/file"
)

func policies() []string { return []string{"off", "rank"} }

func TestRefusalsNameWhatIsValid(t *testing.T) {
	for _, test := range [][3]string{
		{"policy", "", "off or rank"}, {"headroom", "NaN", "5% to 50%"}, {"headroom", "51", "5% to 50%"},
		{"interval", "30", "1s to 24h"}, {"halflife", "-1h", "1m to 8760h"}, {"speed", "1", "halflife, headroom, interval, policy"},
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
	for key, value := range map[string]string{"policy": " Off", "Head room": "12.5 %", "interval": "1H 10m", "halflife": "600s"} {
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
