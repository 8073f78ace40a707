// Package device opens block devices and image files as a [physical.Device].
//
// [Open] takes a device for the caller alone, and bypasses the page cache where
// it can. [Create] makes an image, [Same] and [Contents] tell whether a device
// is safe to format, and [Emulate] slows one down to an SSD's or an HDD's pace.
//
// A read or a write transfers all its blocks or fails. Buffers may lie anywhere,
// but a long write copies those that do not begin on a 4 KiB boundary. Once a flush or a
// write-through has failed, every later one does. Errors name the device's path.
//
// A device is a [physical.ThroughWriter] and a [physical.Discarder]. An image that has no hole when it is opened
// refuses discards, and so keeps its space.
//
// Reads and writes run side by side, flushes run one at a time, and Close waits
// for them all.
//
// A request that is not answered in 30 s fails, and so do all others from then on, unless
// a pool has the device and sets the deadline itself. Close then returns at once, but the
// device stays in use until the stuck requests have returned.
package device
