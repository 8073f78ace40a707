package chunk

import (
	"iter"
	"math/bits"
)

// MaxDevices is the most devices that a pool has.
const MaxDevices = 64

// Device is a device's number in its pool.
type Device uint8

// Devices is a set of devices.
type Devices uint64

// AllDevices has every number.
const AllDevices = ^Devices(0)

// Set returns the set of d alone.
func (d Device) Set() Devices { return 1 << d }

// Has reports whether d is in the set.
func (s Devices) Has(d Device) bool { return s&d.Set() != 0 }

// Count returns the number of devices.
func (s Devices) Count() int { return bits.OnesCount64(uint64(s)) }

// All yields each device in order.
func (s Devices) All() iter.Seq[Device] {
	return func(yield func(Device) bool) {
		for rest := uint64(s); rest != 0 && yield(Device(bits.TrailingZeros64(rest))); {
			rest &= rest - 1
		}
	}
}

// SetOf returns the set of some devices.
func SetOf(devices []Device) (set Devices) {
	for _, d := range devices {
		set |= d.Set()
	}
	return set
}
