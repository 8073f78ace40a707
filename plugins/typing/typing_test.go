package typing

import (
	"testing"

	"loris/file"
)

const kib, mib = 1 << 10, 1 << 20

func flow(bytes, seeks int64) file.Traffic {
	return file.Traffic{Requests: seeks + bytes/mib, Bytes: bytes, Seeks: seeks}
}

func TestVotes(t *testing.T) {
	const size = 64 * mib
	for name, test := range map[string]struct {
		file.Session
		want Vote
	}{
		"Filled":             {file.Session{Size: size, Created: true, Write: flow(size, 1)}, Vote{file.LargeWriteSequential, true}},
		"HeaderMended":       {file.Session{Size: size, Created: true, Write: flow(size+8*kib, 3)}, Vote{file.LargeWriteSequential, true}},
		"FilledInStreams":    {file.Session{Size: size, Created: true, Write: flow(size, 16)}, Vote{file.LargeWriteSequential, true}},
		"FilledAndLookedUp":  {file.Session{Size: size, Created: true, Write: flow(size, 1), Read: flow(80*kib, 20)}, Vote{file.LargeReadRandom, false}},
		"FilledAndUpdated":   {file.Session{Size: size, Created: true, Write: flow(size+400*kib, 101)}, Vote{file.LargeWriteRandom, false}},
		"FilledThrice":       {file.Session{Size: size, Created: true, Write: flow(3*size, 3)}, Vote{file.LargeWriteSequential, false}},
		"SparseAndUpdated":   {file.Session{Size: size, Created: true, Write: flow(400*kib, 100)}, Vote{file.LargeWriteRandom, false}},
		"SmallFilled":        {file.Session{Size: kib, Created: true, Write: flow(kib, 1)}, Vote{file.SmallWrite, true}},
		"SmallFilledAndRead": {file.Session{Size: kib, Created: true, Write: flow(kib, 1), Read: flow(kib, 1)}, Vote{file.SmallRead, false}},
		"SmallReadsHidden":   {file.Session{Size: kib, Write: flow(50*kib, 50), Read: flow(kib, 1)}, Vote{file.SmallReadWrite, false}},
		"Medium":             {file.Session{Size: mib, Read: flow(mib, 1)}, Vote{file.LargeReadSequential, false}},
		"MediumReadOften":    {file.Session{Size: mib, Read: flow(9*mib, 9)}, Vote{file.LargeReadSequential, false}},
		"FilmSkipped":        {file.Session{Size: size, Read: flow(40*mib, 7)}, Vote{file.LargeReadSequential, false}},
		"PageFaults":         {file.Session{Size: size, Read: flow(30*mib, 28)}, Vote{file.LargeReadRandom, false}},
		"FaultsAndUpdates":   {file.Session{Size: size, Read: flow(30*mib, 30), Write: flow(120*kib, 30)}, Vote{file.LargeReadWriteRandom, false}},
		"Glance":             {file.Session{Size: size, Read: flow(16*kib, 1)}, Vote{file.LargeReadRandom, true}},
		"Append":             {file.Session{Size: size, Write: flow(kib, 1)}, Vote{file.LargeWriteSequential, true}},
	} {
		if got := ByMajority().Learn(nil, test.Session); len(got) != 1 || got[0] != test.want {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}

func TestTheCommonestIsActive(t *testing.T) {
	read, write := file.Session{Size: kib, Read: flow(kib, 1)}, file.Session{Size: kib, Write: flow(kib, 1)}
	fill := write
	fill.Created = true
	var table Table
	for i, step := range []struct {
		file.Session
		want file.Type
	}{
		{file.Session{}, file.Unknown}, {fill, file.SmallWrite}, {read, file.SmallRead}, {fill, file.SmallRead},
		{read, file.SmallRead}, {read, file.SmallRead}, {read, file.SmallRead}, {read, file.SmallRead}, {read, file.SmallRead},
		{write, file.SmallRead}, {write, file.SmallRead}, {write, file.SmallRead}, {write, file.SmallWrite},
	} {
		table = ByMajority().Learn(table, step.Session)
		if got := ByMajority().Active(table); got.Type != step.want || len(table) > tableLen {
			t.Errorf("step %d: got %v from %v, want %v", i, got, table, step.want)
		}
	}
}
