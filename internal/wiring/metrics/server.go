package metrics

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	// These keep clients from using up the daemon's descriptors and memory.
	maxConnections = 64
	maxScrapes     = 8
	maxHeader      = 16 << 10
	patience       = 10 * time.Second
)

// Server answers scrapes on one address.
type Server struct {
	asked    netip.AddrPort
	listener net.Listener
	http     http.Server
}

// Listen takes an address. Clients wait until [Server.Serve] is called.
func Listen(address netip.AddrPort) (*Server, error) {
	network := "tcp"
	if address.Addr().Is4() {
		network = "tcp4" // or 0.0.0.0 would take IPv6 too
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(address))
	if err == nil {
		return &Server{asked: address, listener: netutil.LimitListener(listener, maxConnections)}, nil
	}
	next := "name an address that this machine has"
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	if errors.Is(err, syscall.EADDRINUSE) {
		next = "choose another port, as each pool needs its own; ss -ltnp shows what has this one"
	} else if errors.Is(err, syscall.EACCES) {
		next = "choose a port above 1023"
	}
	return nil, fmt.Errorf("cannot serve metrics on %s: %w: %s", address, err, next)
}

// Serves reports whether the server was asked for an address, or was given it.
func (s *Server) Serves(address netip.AddrPort) bool {
	return address == s.asked || address.String() == s.listener.Addr().String()
}

// URL returns where the metrics are.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() + "/metrics" }

// Serve starts to answer in the background.
func (s *Server) Serve(source Source, log *slog.Logger) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	prometheus.WrapRegistererWith(prometheus.Labels{"pool": source.Name}, registry).MustRegister(prometheus.CollectorFunc(source.collect))
	complaints, routes := slog.NewLogLogger(log.Handler(), slog.LevelWarn), http.NewServeMux()
	routes.Handle("GET /{$}", http.RedirectHandler("/metrics", http.StatusFound))
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorLog: complaints, ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: maxScrapes,
		OfferedCompressions: []promhttp.Compression{promhttp.Identity, promhttp.Gzip},
	}))
	s.http = http.Server{Handler: routes, ErrorLog: complaints, ReadTimeout: patience, WriteTimeout: patience, MaxHeaderBytes: maxHeader}
	go func() {
		if err := s.http.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("metrics are no longer served", "url", s.URL(), "cause", err)
		}
	}()
}

// Close gives the address back, and cuts off its clients.
func (s *Server) Close() {
	_ = s.http.Close() // nothing is left to be done about either
	_ = s.listener.Close()
}
