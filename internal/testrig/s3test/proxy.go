package s3test

import (
	"encoding/xml"
	"fmt"
	"html"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"
)

// Faults are the ways in which the proxy misbehaves. A rate is the chance, from 0
// to 1, that the fault strikes one request. The rates add up to at most 1.
type Faults struct {
	// Delay is added to each request.
	Delay time.Duration
	// Errors and Throttling answer with 500 and 503 in the server's place.
	Errors, Throttling float64
	// CutRequests end the connection half-way through the request. CutReplies end
	// it half-way through the reply, when the server has done the work.
	CutRequests, CutReplies float64
	// Hangs never answer.
	Hangs float64
	// Flips change a bit of the data of an object that is being read.
	Flips float64
	// Deletes says how every delete is answered.
	Deletes DeleteFault
}

// DeleteFault is a way to refuse deletes.
type DeleteFault int

// The ways. The zero value lets deletes through.
const (
	// DenyRequest answers with 403.
	DenyRequest DeleteFault = iota + 1
	// DenyKeys answers with 200, and reports a failure for each key in that.
	DenyKeys
	// FailRequest answers with 500.
	FailRequest
	// LackBatches answers that only single objects can be deleted.
	LackBatches
)

type fault int

const (
	serverError fault = iota
	throttle
	cutRequest
	cutReply
	hang
	flip
	noFault
)

// Proxy stands between a server and its clients.
type Proxy struct {
	// URL is the endpoint that clients use.
	URL string

	transport *http.Transport
	closing   chan struct{}

	mu               sync.Mutex
	target           string // empty while the server is stopped
	faults           Faults
	rng              *rand.Rand
	requests, struck int
}

func newProxy(t testing.TB) *Proxy {
	p := &Proxy{
		transport: &http.Transport{MaxIdleConnsPerHost: 64, DisableCompression: true},
		closing:   make(chan struct{}), rng: rand.New(rand.NewPCG(1, 2)),
	}
	server := httptest.NewServer(http.HandlerFunc(p.serve))
	p.URL = server.URL
	t.Cleanup(func() {
		close(p.closing)
		server.Close()
		p.transport.CloseIdleConnections()
	})
	return p
}

// SetFaults replaces the faults.
func (p *Proxy) SetFaults(f Faults) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.faults = f
}

func (p *Proxy) setTarget(address string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = address
}

// Requests returns the number of requests so far.
func (p *Proxy) Requests() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.requests
}

// Struck returns the number of requests that have met a fault.
func (p *Proxy) Struck() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.struck
}

func (p *Proxy) draw() (target string, delay time.Duration, fate fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.requests++
	f, lot := p.faults, p.rng.Float64()
	for i, rate := range [noFault]float64{f.Errors, f.Throttling, f.CutRequests, f.CutReplies, f.Hangs, f.Flips} {
		lot -= rate
		if lot < 0 {
			p.struck++
			return p.target, f.Delay, fault(i)
		}
	}
	return p.target, f.Delay, noFault
}

func (p *Proxy) serve(w http.ResponseWriter, r *http.Request) {
	target, delay, fate := p.draw()
	time.Sleep(delay)
	if p.refuseDelete(w, r) {
		return
	}
	switch {
	case fate == serverError:
		refuse(w, r, http.StatusInternalServerError, "InternalError")
	case fate == throttle:
		refuse(w, r, http.StatusServiceUnavailable, "SlowDown")
	case fate == hang:
		_, _ = io.Copy(io.Discard, r.Body)
		select {
		case <-r.Context().Done():
		case <-p.closing:
		}
		panic(http.ErrAbortHandler)
	case fate == cutRequest, target == "":
		_, _ = io.CopyN(io.Discard, r.Body, r.ContentLength/2)
		panic(http.ErrAbortHandler)
	default:
		p.forward(w, r, target, fate)
	}
}

// refuseDelete reports whether it has answered a request.
func (p *Proxy) refuseDelete(w http.ResponseWriter, r *http.Request) bool {
	p.mu.Lock()
	how := p.faults.Deletes
	p.mu.Unlock()
	batch := r.URL.Query().Has("delete")
	switch {
	case how == 0, !batch && (r.Method != http.MethodDelete || how == LackBatches):
		return false
	case how == LackBatches:
		refuse(w, r, http.StatusNotImplemented, "NotImplemented")
	case how == FailRequest:
		refuse(w, r, http.StatusInternalServerError, "InternalError")
	case how == DenyKeys && batch:
		denyKeys(w, r)
	default:
		refuse(w, r, http.StatusForbidden, "AccessDenied")
	}
	return true
}

func denyKeys(w http.ResponseWriter, r *http.Request) {
	var batch struct {
		Keys []string `xml:"Object>Key"`
	}
	if err := xml.NewDecoder(r.Body).Decode(&batch); err != nil {
		refuse(w, r, http.StatusBadRequest, "MalformedXML")
		return
	}
	_, _ = io.WriteString(w, "<DeleteResult>")
	for _, key := range batch.Keys {
		_, _ = fmt.Fprintf(w, "<Error><Key>%s</Key><Code>AccessDenied</Code></Error>", html.EscapeString(key))
	}
	_, _ = io.WriteString(w, "</DeleteResult>")
}

func refuse(w http.ResponseWriter, r *http.Request, status int, code string) {
	_, _ = io.Copy(io.Discard, r.Body)
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code><Message>injected</Message></Error>", code)
}

// forward keeps the Host header, which is signed.
func (p *Proxy) forward(w http.ResponseWriter, r *http.Request, target string, fate fault) {
	out := r.Clone(r.Context())
	out.URL.Scheme, out.URL.Host, out.RequestURI = "http", target, ""
	reply, err := p.transport.RoundTrip(out)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	defer func() { _ = reply.Body.Close() }()
	if fate == cutReply && reply.ContentLength <= 0 {
		panic(http.ErrAbortHandler)
	}
	maps.Copy(w.Header(), reply.Header)
	w.WriteHeader(reply.StatusCode)
	if fate == cutReply || fate == flip && reply.StatusCode == http.StatusPartialContent {
		_, _ = io.CopyN(w, reply.Body, reply.ContentLength/2)
		_ = http.NewResponseController(w).Flush()
		if fate == cutReply {
			panic(http.ErrAbortHandler)
		}
		var next [1]byte
		_, _ = io.ReadFull(reply.Body, next[:])
		_, _ = w.Write([]byte{next[0] ^ 1})
	}
	if _, err := io.CopyBuffer(struct{ io.Writer }{w}, reply.Body, make([]byte, 256<<10)); err != nil {
		panic(http.ErrAbortHandler)
	}
}
