package space

import (
	"loris/file"
)

// Grow adds available blocks at the end. A larger device has longer segments and zones,
// so the summaries are stored anew, and the next root must state the new size. If it
// fails, the map must not be saved.
func (m *Map) Grow(size file.Block) error {
	if err := m.loadZones(); err != nil {
		return err
	}
	segmentLen, zoneLen := divisions(size)
	zones := make([]zone, (Addr(size)+zoneLen-1)/zoneLen)
	for i := range zones {
		zones[i].longest = unknown
	}
	for i, old := range m.zones {
		z := &zones[m.zoneRun(i).Start/zoneLen] // both lengths are powers of two
		z.used, z.occupied, z.stamp = z.used+old.used, z.occupied+old.occupied, max(z.stamp, old.stamp)
		z.waiting, z.freed = z.waiting+old.waiting, z.freed+old.freed
		z.touched, z.dirty = z.touched || old.touched, z.used > 0
		if err := m.tree.Delete(key(zoneTag, i)); err != nil {
			return err
		}
	}
	if segmentLen != m.segmentLen { // only on a small device, so there are few bitmaps to read
		if err := m.countOccupied(zones, segmentLen, zoneLen); err != nil {
			return err
		}
	}
	m.size, m.segmentLen, m.zoneLen, m.zones = Addr(size), segmentLen, zoneLen, zones
	m.dirty, m.longest = true, unknown
	return nil
}

// countOccupied counts the segments in use for a new division of the device.
func (m *Map) countOccupied(zones []zone, segmentLen, zoneLen Addr) error {
	for i := range zones {
		zones[i].occupied = 0
	}
	for segment := range cut(m.All(), segmentLen) {
		g, err := m.group(segment.Start)
		if err != nil {
			return err
		}
		if g.used.count(segment) > 0 {
			zones[segment.Start/zoneLen].occupied++
		}
	}
	return nil
}
