package classify

import (
	"maps"
	"slices"
	"testing"

	"loris/logical"
	"loris/physical"
)

func TestCloseSpeedsAreEqual(t *testing.T) {
	var devices []logical.Device
	for name, speed := range map[logical.DeviceName]float64{"a": 100, "b": 97, "c": 94, "d": 91, "e": 10} {
		devices = append(devices, logical.Device{Name: name, Speeds: physical.Speeds{RandomRead: speed, SequentialWrite: 1 / speed}})
	}
	for range 2 {
		lists := BySpeed().Classify(devices)
		if want := (List{"a": 0, "b": 0, "c": 2, "d": 2, "e": 4}); !maps.Equal(lists.RandomRead, want) {
			t.Errorf("got %v, want %v", lists.RandomRead, want)
		}
		if lists.SequentialWrite["e"] != 0 || lists.SequentialWrite["a"] != 3 || len(lists.RandomWrite) != len(devices) {
			t.Errorf("got %+v", lists)
		}
		slices.Reverse(devices)
	}
}
