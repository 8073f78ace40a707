package server

import (
	"strings"
	"testing"

	"loris/internal/wiring/api"
	"loris/logical"
)

// Each trouble is added to those before it, and is more urgent than they are.
func TestTheNextStepIsTheMostUrgent(t *testing.T) {
	st := api.Status{Name: "tank", State: api.Online, Size: 100, Free: 10}
	for _, name := range []logical.DeviceName{"a", "b", "c", "d"} {
		st.Devices = append(st.Devices, api.DeviceStatus{Name: name, State: logical.Online})
	}
	if next := nextStep(st); next != "" {
		t.Errorf("a sound pool is told: %s", next)
	}
	for _, step := range []struct {
		trouble func()
		want    string
	}{
		{func() { st.Pending = 1 }, "loris tier run tank"},
		{func() { st.Free = 9 }, "nearly full"},
		{func() { st.Crowded = []string{"home"} }, "loris volume set tank/home --quota"},
		{func() { st.Devices[0].Recurring = true }, "loris device replace tank a "},
		{func() { st.Devices[1].NewErrors = 1 }, "b has had errors"},
		{func() { st.State = api.Degraded }, "Restore full redundancy"},
		{func() { st.Exposed = true }, "not yet as safe"},
		{func() { st.Devices[0].Leaving = true }, "loris device remove tank a"},
		{func() { st.Stalled = "no room" }, "Delete files or add a device"},
		{func() { st.LostFiles = []string{"/x"} }, "from a backup"},
		{func() { st.Devices[1].State = logical.Broken }, "Rebuild b"},
		{func() { st.Devices[3].State, st.Devices[3].Path = logical.Faulted, "s3://bucket/x" }, "the keys of bucket d"},
		{func() { st.Devices[2].State = logical.Missing }, "If c can be brought back"},
		{func() { st.Older = true }, "--force"},
		{func() { st.Stopped = "no device" }, "mount it again"},
	} {
		step.trouble()
		if !strings.Contains(nextStep(st), step.want) {
			t.Errorf("got %q, want %q in it", nextStep(st), step.want)
		}
	}
}
