package assign

import (
	"reflect"
	"testing"

	"loris/file"
	"loris/logical"
	"loris/plugins/classify"
	"loris/plugins/mapping"
)

// The lists and the rows are Tables 1 and 2 of the Loris paper.
func TestTableTwo(t *testing.T) {
	lists := classify.Lists{
		SequentialRead:  classify.List{"reader": 0, "writer": 1, "ssd": 2},
		SequentialWrite: classify.List{"writer": 0, "reader": 1, "ssd": 2},
		RandomRead:      classify.List{"ssd": 0, "reader": 1, "writer": 2},
		RandomWrite:     classify.List{"writer": 0, "ssd": 1, "reader": 2},
	}
	for kind, want := range map[file.Type]logical.DeviceName{
		file.SmallRead: "ssd", file.SmallWrite: "writer", file.SmallReadWrite: "ssd",
		file.LargeReadSequential: "reader", file.LargeReadRandom: "ssd",
		file.LargeWriteSequential: "writer", file.LargeWriteRandom: "writer",
		file.LargeReadWriteSequential: "writer", file.LargeReadWriteRandom: "ssd",
	} {
		if got := ByPosition().Rank(mapping.ByAccess().Map(kind), lists); len(got) != 3 || got[0][0] != want {
			t.Errorf("%v: got %v, want %s first", kind, got, want)
		}
	}
}

func TestTies(t *testing.T) {
	reads, writes := classify.List{"a": 0, "b": 0, "c": 2}, classify.List{"c": 0, "a": 2, "b": 2}
	lists := classify.Lists{SequentialRead: reads, RandomRead: reads, SequentialWrite: writes, RandomWrite: writes}
	for need, want := range map[mapping.Need]Ranking{
		{}: {{"a", "b", "c"}},
		{Read: mapping.Random, Write: mapping.Random}:         {{"a", "b"}, {"c"}},
		{Read: mapping.Random, Write: mapping.Sequential}:     {{"a", "b"}, {"c"}},
		{Read: mapping.Sequential, Write: mapping.Sequential}: {{"c"}, {"a", "b"}},
	} {
		if got := ByPosition().Rank(need, lists); !reflect.DeepEqual(got, want) {
			t.Errorf("%v: got %v, want %v", need, got, want)
		}
	}
}
