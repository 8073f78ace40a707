package logical

import "loris/file"

// UseFlash has the pool keep cached copies on its SSDs of what programs read often, land small
// overwrites as copies on its fastest devices, and send streams with parity straight to its
// disks. It asks permit before it writes so many bytes of a file to an SSD as a cached copy, and
// for no bytes before it lands a write.
// With nil, which is how a pool begins, it does none of that, but still reads the copies that
// it has. A pool of format 1 never does any of it.
func (p *Pool) UseFlash(permit func(id file.ID, bytes int64) bool) {
	p.files.Flash.SetPermit(permit)
	p.txn.Devices.LetDoze(permit != nil)
}

// UsesFlash reports whether UseFlash is in effect.
func (p *Pool) UsesFlash() bool { return p.files.Flash.InUse() }

// FlashDemand counts programs' reads while [Pool.UsesFlash].
type FlashDemand struct {
	// Misses went to a slow device. Earned are those that earned a cached copy, whether or not it found room.
	Misses, Earned int64
}

// FlashDemand returns the counts since the pool was opened. It does no I/O.
func (p *Pool) FlashDemand() (d FlashDemand) {
	d.Misses, d.Earned = p.files.Flash.Demand()
	return d
}
