package spec

import (
	"loris/physical"
	"loris/physical/extent"
	"loris/physical/log"
)

// Layouts is where a layout for block devices and images is registered.
func Layouts() []physical.Layout {
	return []physical.Layout{
		extent.Layout{},
		log.Layout{},
	}
}

// LayoutNames returns the names of the [Layouts].
func LayoutNames() (names []string) {
	for _, layout := range Layouts() {
		names = append(names, layout.Name())
	}
	return names
}
