package tests

import "testing"

func TestSettingsAreKeptInThePool(t *testing.T) {
	mountedOrNot(t, []string{small("a")}, func(t *testing.T, p *pool, leave func()) {
		leave()
		mentions(t, p.ok("set", "tank"), "timeout=30s\n", "rebuild=normal\n")
		mentions(t, p.ok("set", "tank", "Timeout=120s"), "timeout=2m\n")
		mentions(t, p.fails(2, "set", "tank", "rebuild=fast", "timeout=5"), `"5" for timeout`, "1s to 1h")
		mentions(t, p.fails(2, "set", "tank", "timeout"), "KEY=VALUE", "loris set tank")
		if p.mounted() {
			p.umount()
		}
		p.forget("a")
		if got := jsonOf[map[string]string](p, 0, "set", "tank"); got["timeout"] != "2m" || got["rebuild"] != "normal" {
			t.Errorf("the settings are %v", got)
		}
	})
}
