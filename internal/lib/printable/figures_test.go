package printable

import "testing"

func TestOnlyAnExactShareIsNoneOrAll(t *testing.T) {
	for part, want := range map[int64]string{0: "0%", 1: "<1%", 500: "50%", 999: ">99%", 1000: "100%"} {
		if got := Share(part, 1000); got != want {
			t.Errorf("%d of 1000 is %s, want %s", part, got, want)
		}
	}
	if got := Share(0, 0); got != "-" {
		t.Errorf("a share of nothing is %s", got)
	}
}
