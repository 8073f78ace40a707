package mapping

import "loris/file"

// Access is a way of reading or writing that a device should be good at.
type Access uint8

// The kinds of access.
const (
	Indifferent Access = iota
	Sequential
	Random
)

// Need is a device type. The zero Need is met by any device.
type Need struct{ Read, Write Access }

// Mapper maps file types to device types.
type Mapper interface {
	Map(t file.Type) Need
}

// ByAccess returns the mapper under which a large file needs what its use says,
// and a small one needs random access, as each use of it begins with a seek.
func ByAccess() Mapper { return byAccess{} }

type byAccess struct{}

func (byAccess) Map(t file.Type) Need {
	switch t {
	case file.SmallRead, file.LargeReadRandom:
		return Need{Read: Random}
	case file.SmallWrite, file.LargeWriteRandom:
		return Need{Write: Random}
	case file.SmallReadWrite, file.LargeReadWriteRandom:
		return Need{Random, Random}
	case file.LargeReadSequential:
		return Need{Read: Sequential}
	case file.LargeWriteSequential:
		return Need{Write: Sequential}
	case file.LargeReadWriteSequential:
		return Need{Sequential, Sequential}
	}
	return Need{}
}
