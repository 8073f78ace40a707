package object

import "loris/physical/object/internal/format"

// sweep is a pass over the store's packs, which deletes those that the module does
// not know: what a crash kept from being committed, or from being deleted. It runs
// once the module has committed, so that one which is only read costs no requests.
type sweep struct {
	armed, due bool
	after      string
}

func (s *sweep) arm() { s.armed, s.due = true, s.due || !s.armed }

// sweepStep goes through one page of the listing.
func (m *module) sweepStep() (more bool, err error) {
	s := &m.sweep
	s.due = s.due || m.member.collector.needsSweep()
	if !s.due {
		return false, nil
	}
	s.after, err = m.sweepPage(s.after)
	if err != nil {
		return false, err
	}
	s.due = s.after != ""
	return s.due, nil
}

// sweepPage returns the name to go on after, or nothing at the end.
func (m *module) sweepPage(after string) (next string, err error) {
	names, more, err := listPage(m.member.store, format.PackFolder, after)
	if err != nil {
		return "", err
	}
	orphans := garbage{}
	for _, name := range names {
		p, ours := format.ParsePack(name)
		if _, retired := m.retired[p]; !ours || retired {
			continue
		}
		entry, err := m.packEntry(p)
		if err != nil {
			return "", err
		}
		if entry.Live == 0 {
			orphans[name] = 0
		}
	}
	if len(orphans) > 0 {
		m.member.collector.discard(orphans)
	}
	if more {
		return names[len(names)-1], nil
	}
	m.member.swept.Store(true)
	return "", nil
}
