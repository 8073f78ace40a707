package space

import (
	"iter"
	"maps"
	"slices"

	"loris/internal/lib/tree"
	"loris/internal/lib/wire"
)

// The first bytes of the map's keys. The rest of a key is an index, as 8 bytes.
const (
	zoneTag  = 1
	groupTag = 2
	// FirstFreeTag is the lowest first byte that the map leaves to other keys.
	FirstFreeTag = 3
)

func key(tag byte, index int) []byte { return wire.AppendKeyInt([]byte{tag}, int64(index)) }

func decodeKey(key []byte, count int) (index int, err error) {
	r := wire.Read(key[1:])
	index = int(r.KeyInt(int64(count - 1)))
	return index, r.Done("a key of the space map")
}

// maxGroups bounds the groups in memory, at 3 KiB each.
const maxGroups = 512

// group is the state of groupLen blocks.
type group struct {
	used      bitmap // by the present state
	committed bitmap // by the last root
	busy      bitmap // by the present state, or any root since the last Release
	dirty     bool   // used differs from the tree's
}

// cut yields the parts of r that lie between multiples of unit.
func cut(r Run, unit Addr) iter.Seq[Run] {
	return func(yield func(Run) bool) {
		for at := r.Start; at < r.End; {
			end := min(r.End, (at/unit+1)*unit)
			if !yield(Run{at, end}) {
				return
			}
			at = end
		}
	}
}

func (m *Map) groupRun(index int) Run {
	return RunAt(Addr(index)*groupLen, groupLen).Intersect(m.All())
}

// group returns the group of an address. It is valid until the next call.
func (m *Map) group(at Addr) (*group, error) {
	index := int(at / groupLen)
	if g := m.groups[index]; g != nil {
		return g, nil
	}
	if err := m.loadZones(); err != nil {
		return nil, err
	}
	if len(m.groups) >= m.groupLimit {
		if err := m.saveGroups(); err != nil {
			return nil, err
		}
		clear(m.groups)
	}
	g, err := m.loadGroup(index)
	if err == nil {
		m.groups[index] = g
	}
	return g, err
}

func (m *Map) loadGroup(index int) (g *group, err error) {
	g = new(group)
	g.used, err = readBitmap(m.tree, index)
	if err != nil {
		return nil, err
	}
	g.committed, g.busy = g.used, g.used
	differs := false
	for part := range cut(m.groupRun(index), m.zoneLen) {
		z := m.zoneOf(part.Start)
		differs = differs || z.touched || z.waiting > 0
	}
	if !differs {
		return g, nil
	}
	for _, root := range m.roots {
		g.committed, err = readBitmap(root, index)
		if err != nil {
			return nil, err
		}
		g.busy.add(&g.committed)
	}
	return g, nil
}

func readBitmap(t *tree.Tree, index int) (bitmap, error) {
	value, found, err := t.Get(key(groupTag, index))
	if !found {
		return bitmap{}, err
	}
	return decodeBitmap(value)
}

func (m *Map) saveGroups() error {
	for _, index := range slices.Sorted(maps.Keys(m.groups)) {
		var err error
		switch g := m.groups[index]; {
		case !g.dirty:
		case g.used == bitmap{}:
			g.dirty, err = false, m.tree.Delete(key(groupTag, index))
		default:
			g.dirty, err = false, m.tree.Put(key(groupTag, index), g.used.encode())
		}
		if err != nil {
			return err
		}
	}
	return nil
}
