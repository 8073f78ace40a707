package simdev

import "loris/file"

// Enlarge adds empty blocks at the disk's end. No request may be under way.
func (d *Disk) Enlarge(by file.Block) { d.size += by }
