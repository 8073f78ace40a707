package server

import (
	"slices"
	"time"

	"loris/internal/wiring/mounts"
	"loris/naming"
)

// grace is how long after an unmount a mount is expected to have ended. One that
// has not may still be in use, through a lazy unmount or a bind mount.
const grace = 2 * time.Second

// mount is a volume or a snapshot that the daemon serves.
type mount struct {
	dir     string
	subject subject // as it was when it was mounted
	options naming.Options
	device  mounts.Device
	server  *naming.Server
	gone    chan struct{} // closed after its last call to the stack

	retired chan struct{} // closed once it has gone, and its changes are durable
	outcome error         // of making them so; set before retired is closed
}

// points returns where the mount shows. The kernel may have given its device number to another.
func (m *mount) points() (points []string) {
	entries, _ := mounts.Of(m.device)
	for _, e := range entries {
		if e.Source == m.options.Source && !m.ended() {
			points = append(points, e.Point)
		}
	}
	return points
}

func (m *mount) inPlace() bool { return slices.Contains(m.points(), m.dir) }

// point returns one place where the mount shows, or "".
func (m *mount) point() string {
	points := m.points()
	if len(points) == 0 {
		return ""
	}
	return points[max(0, slices.Index(points, m.dir))]
}

func (m *mount) ended() bool {
	select {
	case <-m.gone:
		return true
	default:
		return false
	}
}

// ends reports whether the mount has ended, or does so very soon.
func (m *mount) ends() bool {
	select {
	case <-m.gone:
		return true
	case <-time.After(grace):
		return false
	}
}
