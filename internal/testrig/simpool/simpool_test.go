package simpool

import (
	"fmt"
	"testing"
)

func TestARigLetsGoWhenItsTestEnds(t *testing.T) {
	for _, emulate := range []bool{false, true} {
		var r *Rig
		t.Run(fmt.Sprint("emulate ", emulate), func(t *testing.T) { r = New(t, Config{Emulate: emulate}, "none", Mixed(64)...) })
		if r != nil && (r.Pool != nil || r.Disks != nil) {
			t.Errorf("with emulate %v, the rig still has its pool or its disks", emulate)
		}
	}
}
