package pool

import "fmt"

// Level is a RAID level: the devices that data is divided among, and how many more
// may be lost.
type Level struct{ Data, Spare int }

// Width returns the number of devices that the level takes.
func (l Level) Width() int { return l.Data + l.Spare }

// String returns the level as a policy spells it.
func (l Level) String() string {
	switch {
	case l.Width() == 1:
		return "none"
	case l.Spare == 0:
		return fmt.Sprintf("stripe:%d", l.Data)
	case l == Level{1, 1}:
		return "mirror"
	case l.Data == 1:
		return fmt.Sprintf("mirror:%d", l.Width())
	}
	return fmt.Sprintf("parity:%d+%d", l.Data, l.Spare)
}

// Levels lists those that are worth a thought on some devices, the narrowest first.
func Levels(devices int) (levels []Level) {
	const mostData, mostSpare = 16, 3
	for width := 1; width <= devices; width++ {
		for spare := range min(width, mostSpare+1) {
			if width-spare <= mostData {
				levels = append(levels, Level{width - spare, spare})
			}
		}
	}
	return levels
}
