package server

import (
	"log/slog"
	"net/netip"
	"slices"
	"sync"

	"loris/internal/wiring/metrics"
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

// serve answers scrapes on a server that reserve returned.
func (m *monitors) serve(server *metrics.Server, source metrics.Source, log *slog.Logger) {
	server.Serve(source, log)
	log.Info("serving metrics", "url", server.URL())
	m.mu.Lock()
	defer m.mu.Unlock()
	m.servers = append(m.servers, server)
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

func metricsSource(s *stack) metrics.Source {
	return metrics.Source{
		Name: string(s.pool.name), Pool: s.pool.Pool, Cache: s.cache, Tiering: s.engine, Requests: &s.mounts.requests,
		Scrubbed: s.record.lastScrub, Mounts: s.mounts.subjectsByDir,
	}
}
