package daemon

import (
	"net/netip"
	"slices"
	"sync"

	"loris/internal/daemon/metrics"
)

// monitors are the servers of a daemon's metrics. Those describe the whole pool, so
// a server outlasts the mount that asked for it.
type monitors struct {
	mu      sync.Mutex
	servers []*metrics.Server
}

// reserve takes an address before a mount is made. It returns nil if the address is
// zero or served already, as several lines of fstab may name the same one.
func (m *monitors) reserve(address netip.AddrPort) (*metrics.Server, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !address.IsValid() || slices.ContainsFunc(m.servers, func(s *metrics.Server) bool { return s.Serves(address) }) {
		return nil, nil
	}
	return metrics.Listen(address)
}

// monitor serves on what reserve returned.
func (s *stack) monitor(server *metrics.Server) {
	server.Serve(metrics.Source{
		Name: string(s.name), Pool: s.pool, Cache: s.cache, Tiering: s.engine, Requests: &s.requests,
		Scrubbed: s.memo.lastScrub,
		Mounts: func() map[string]string {
			mounts := map[string]string{}
			for _, m := range s.served() {
				mounts[m.dir] = m.subject.String()
			}
			return mounts
		},
	}, s.options.log)
	s.options.log.Info("serving metrics", "url", server.URL())
	s.monitors.mu.Lock()
	defer s.monitors.mu.Unlock()
	s.monitors.servers = append(s.monitors.servers, server)
}

func (m *monitors) urls() (urls []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.servers {
		urls = append(urls, s.URL())
	}
	return urls
}

func (m *monitors) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.servers {
		s.Close()
	}
	m.servers = nil
}
