package assign

import (
	"cmp"
	"maps"
	"slices"

	"loris/logical"
	"loris/plugins/classify"
	"loris/plugins/mapping"
)

// Ranking lists groups of devices, the best first. The devices of a group suit
// equally well, so nothing is gained by a move between them.
type Ranking [][]logical.DeviceName

// Assigner ranks all the devices of some lists.
type Assigner interface {
	Rank(need mapping.Need, lists classify.Lists) Ranking
}

// ByPosition returns the assigner that adds up a device's positions in the lists
// that matter, and prefers the lowest sum. A tie goes to the better writer for a
// file that is read and written sequentially, and otherwise to the better reader.
func ByPosition() Assigner { return byPosition{} }

type byPosition struct{}

func (byPosition) Rank(need mapping.Need, lists classify.Lists) (ranking Ranking) {
	reads := pick(need.Read, lists.SequentialRead, lists.RandomRead)
	writes := pick(need.Write, lists.SequentialWrite, lists.RandomWrite)
	decider := reads
	if need == (mapping.Need{Read: mapping.Sequential, Write: mapping.Sequential}) {
		decider = writes
	}
	compare := func(a, b logical.DeviceName) int {
		return cmp.Or(cmp.Compare(reads[a]+writes[a], reads[b]+writes[b]), cmp.Compare(decider[a], decider[b]))
	}
	names := slices.Sorted(maps.Keys(lists.RandomRead))
	slices.SortStableFunc(names, compare)
	for i, name := range names {
		if i == 0 || compare(names[i-1], name) != 0 {
			ranking = append(ranking, nil)
		}
		ranking[len(ranking)-1] = append(ranking[len(ranking)-1], name)
	}
	return ranking
}

// pick returns the list for an access. In the nil list, all devices come first.
func pick(access mapping.Access, sequential, random classify.List) classify.List {
	switch access {
	case mapping.Sequential:
		return sequential
	case mapping.Random:
		return random
	}
	return nil
}
