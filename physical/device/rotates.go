package device

import (
	"os"
	"path/filepath"
	"regexp"
)

// virtualModel matches the disks of hypervisors, which claim to rotate whatever backs them.
var virtualModel = regexp.MustCompile(`(?i)qemu|vbox|vmware|virtual|bhyve`)

// Rotates reports whether the drive at a path says that it is a hard disk. Only an ATA
// drive is believed. Linux also sets "rotational" for whatever does not deny it, such as
// loop devices, virtio disks and SSDs in USB enclosures.
func Rotates(path string) bool {
	info, err := os.Stat(path)
	return err == nil && isBlock(info) && rotatesAt(nodeOf(info).folder())
}

// rotatesAt is [Rotates] for a device's folder in sysfs.
func rotatesAt(folder string) bool {
	if readText(folder+"/partition") != "" {
		target, _ := filepath.EvalSymlinks(folder)
		folder = filepath.Dir(target)
	}
	const ata = "ATA     " // as the kernel pads it
	return readText(folder+"/queue/rotational") == "1" && readText(folder+"/device/vendor") == ata &&
		!virtualModel.MatchString(readText(folder+"/device/model"))
}
