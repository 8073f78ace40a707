package space

import (
	"cmp"
	"fmt"

	"loris/file"
)

// Check shows visit the used runs of the saved map in order, and returns the
// first fault in the map itself.
func (m *Map) Check(visit func(Run)) error {
	if err := m.loadZones(); err != nil {
		return err
	}
	counted := make([]summary, len(m.zones))
	var bad error
	err := m.tree.Scan([]byte{groupTag}, []byte{groupTag + 1}, func(key, value []byte) bool {
		bad = m.checkGroup(key, value, counted, visit)
		return bad == nil
	})
	err = cmp.Or(err, bad)
	if err != nil {
		return err
	}
	for i, c := range counted {
		if z := &m.zones[i]; c.used != z.used || c.occupied != z.occupied {
			return fmt.Errorf("the space map is %w: zone %d uses %d blocks in %d segments, and its summary says %d in %d",
				file.ErrCorrupt, i, c.used, c.occupied, z.used, z.occupied)
		}
	}
	return nil
}

func (m *Map) checkGroup(key, value []byte, counted []summary, visit func(Run)) error {
	index, err := decodeKey(key, int((m.size+groupLen-1)/groupLen))
	if err != nil {
		return err
	}
	used, err := decodeBitmap(value)
	if err != nil {
		return err
	}
	run := m.groupRun(index)
	if used.count(Run{run.End, run.Start + groupLen}) > 0 {
		return fmt.Errorf("the space map is %w: it has blocks beyond the device", file.ErrCorrupt)
	}
	for segment := range cut(run, m.segmentLen) {
		if n := used.count(segment); n > 0 {
			counted[segment.Start/m.zoneLen].used += n
			counted[segment.Start/m.zoneLen].occupied++
		}
	}
	for r := range used.runs(run) {
		visit(r)
	}
	return nil
}
