package probe

import "loris/physical"

// Nominal returns typical speeds for a class of device under a layout. Any
// layout but "log" counts as "extent", and an unknown class as an HDD.
func Nominal(class physical.Class, layout string) physical.Speeds {
	const mb = 1e6
	switch log := layout == "log"; {
	case class == physical.Remote:
		return physical.Speeds{SequentialRead: 40 * mb, SequentialWrite: 30 * mb, RandomRead: 20, RandomWrite: 20}
	case class == physical.SSD && log:
		return physical.Speeds{SequentialRead: 480 * mb, SequentialWrite: 480 * mb, RandomRead: 14000, RandomWrite: 60000}
	case class == physical.SSD:
		return physical.Speeds{SequentialRead: 500 * mb, SequentialWrite: 460 * mb, RandomRead: 14000, RandomWrite: 50000}
	case log:
		return physical.Speeds{SequentialRead: 60 * mb, SequentialWrite: 150 * mb, RandomRead: 100, RandomWrite: 15000}
	}
	return physical.Speeds{SequentialRead: 150 * mb, SequentialWrite: 100 * mb, RandomRead: 110, RandomWrite: 400}
}
