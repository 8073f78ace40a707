package probe

import "loris/physical"

const moduleMemory = 8 << 20

// Member returns the class and the speeds of a newly formatted member. Rotates says that
// the drive itself claims to be a disk.
//
// [Measure] reads what it has just written, which a disk may answer from its cache. So the
// device is also read all over, first, and either that or its claim can make it a disk.
func Member(m physical.Member, rotates bool) (physical.Class, physical.Speeds, error) {
	layout := m.Label().Layout
	var anywhere Reading
	if raw, ok := m.(Raw); ok {
		var err error
		anywhere, err = Sample(raw, nil)
		if err != nil {
			return 0, physical.Speeds{}, err
		}
	}
	module, err := m.Module(nil, physical.Options{Seeks: true, Memory: moduleMemory})
	if err != nil {
		return 0, physical.Speeds{}, err
	}
	class, speeds, err := Measure(module)
	switch {
	case err != nil || class == physical.HDD:
		return class, speeds, err
	case anywhere.Class() == physical.HDD:
		return physical.HDD, anywhere.Speeds(layout), nil
	case rotates:
		return physical.HDD, Nominal(physical.HDD, layout), nil
	}
	return class, speeds, nil
}
