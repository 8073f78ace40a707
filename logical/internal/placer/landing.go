package placer

import (
	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
)

// Landing returns the policy under which small writes land: whole copies that survive as
// many losses as a file's own policy.
func Landing(p file.Policy) file.Policy {
	p.RAID = file.RAID{Level: file.Mirror, Data: 1, Spare: p.RAID.Spare}
	if p.RAID.Spare == 0 {
		p.RAID.Level = file.None
	}
	return p
}

// LandingSites returns the devices on which small writes would land, or none if too few
// have headroom.
func LandingSites(v *devset.View, p file.Policy, supply *Supply) chunk.Devices {
	roomy, copies := Roomy(v, v.Usable&^v.Remote, supply), int(p.RAID.Spare)+1
	if len(roomy) < copies {
		return 0
	}
	return chunk.SetOf(roomy[:copies])
}

// Disks returns the usable disks, if they are enough for a RAID level of stated width.
func Disks(v *devset.View, raid file.RAID) chunk.Devices {
	disks := v.Usable &^ v.SSDs &^ v.Remote
	if disks.Count() < raid.Width() {
		return 0
	}
	return disks
}
