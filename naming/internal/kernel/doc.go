// Package kernel is the connection between a mount and its daemon. go-fuse decodes
// the requests; this package mounts, and decides which goroutine reads the next one.
//
// Waking a thread costs more than most requests do. So while one program keeps
// the mount busy, one worker answers it, and polls for a moment before it sleeps.
// When requests overlap or take long, each worker first finds another to listen in
// its place. A request that waits for a disk thus holds up the first of the others
// for two ticks of a watchdog, and the rest not at all. An idle connection has no
// timer and uses no processor.
//
// A [Conn] also tells the kernel to write back or drop what it has cached. pages.go
// says why that takes care.
package kernel
