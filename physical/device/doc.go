// Package device opens block devices and image files as a [physical.Device].
//
// [Open] takes a device for the caller alone, and bypasses the page cache where
// it can. [Create] makes an image, [Same] and [Contents] tell whether a device
// is safe to format, and [Emulate] slows one down to an SSD's or an HDD's pace.
//
// A read or a write transfers all its blocks or fails. Buffers may lie anywhere,
// but those that begin on a 4 KiB boundary are not copied. Once a flush or a
// write-through has failed, every later one does. Errors name the device's path.
//
// A device is a [physical.ThroughWriter] and a [physical.Discarder]. An image that has no hole when it is opened
// refuses discards, and so keeps its space.
//
// Reads and writes run side by side, flushes run one at a time, and Close waits
// for them all.
package device
