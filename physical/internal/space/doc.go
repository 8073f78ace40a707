// Package space keeps track of the blocks of a module's device.
//
// A block is used if the present state needs it, and waiting if only a root
// since the last [Map.Release] does. Any other block is available. A block that
// is taken and freed between two commits is available again at once.
//
// The used blocks are a bitmap in the module's own tree, in groups. The waiting
// ones are read from the bitmaps of the earlier roots, which are still whole on
// the device, so freeing any amount takes bounded memory. The device is cut into
// segments, and those are gathered in at most 4,096 zones, whose summaries steer
// every search.
//
// A coarse map of bounded size, in memory alone, remembers where blocks have been
// freed, so that they can be discarded once they are available.
//
// A Map is for one goroutine: the one that changes the tree.
package space
