// Package topology finds out what a device lies on, by following partitions, loop
// devices, device-mapper, arrays and filesystems down to the disks.
//
// [Filesystems] tells whether a device would be stored in its own pool. A [Footprint]
// tells whether two devices share blocks, or a disk.
//
// It asks sysfs, the mount table and the loop devices, and reads no data. What the
// kernel does not show, such as the server behind NFS, ends a chain. It keeps no state.
package topology
