package s3

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// mock returns a bucket whose every connection leads to a TLS server on loopback, which offers HTTP/2.
func mock(t *testing.T, c Config, handler http.HandlerFunc) *Bucket {
	server := httptest.NewUnstartedServer(handler)
	server.EnableHTTP2 = true
	server.StartTLS()
	t.Cleanup(server.Close)
	c.Endpoint, c.Bucket, c.Prefix, c.Keys = "https://localhost", "bucket", "p", Keys{ID: "id", Secret: "secret"}
	b := New(c)
	t.Cleanup(func() { _ = b.Close() })
	b.transport.Proxy = nil
	b.transport.TLSClientConfig = server.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	b.transport.TLSClientConfig.ServerName, b.transport.TLSClientConfig.NextProtos = "127.0.0.1", nil
	b.transport.DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, server.Listener.Addr().String())
	}
	return b
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	_, _ = io.WriteString(w, "<Error><Code>"+code+"</Code></Error>")
}

// tryAll makes one request of each kind.
func tryAll(b *Bucket) error {
	_, getErr := b.Get("x", 0, make([]byte, 1))
	_, _, listErr := b.List("", "")
	return errors.Join(getErr, listErr, b.Put("x", []byte("x")), b.Delete([]string{"x"}))
}

func TestAcceptEncodingIsNotSigned(t *testing.T) {
	b := mock(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.Header.Get("Authorization"), "accept-encoding") || r.Header.Get("Accept-Encoding") != "identity" {
			refuse(w, http.StatusForbidden, "SignatureDoesNotMatch")
		}
	})
	if err := tryAll(b); err != nil {
		t.Error(err)
	}
}

func TestServerThatRefusesPathStyle(t *testing.T) {
	handler := func(w http.ResponseWriter, r *http.Request) {
		if r.Host != "bucket.localhost" || strings.Contains(r.URL.Path, "bucket") {
			refuse(w, http.StatusForbidden, "SecondLevelDomainForbidden")
		}
	}
	if err := tryAll(mock(t, Config{}, handler)); !errors.Is(err, ErrPathStyle) || errors.Is(err, ErrDenied) {
		t.Errorf("path style gave %v", err)
	}
	if err := tryAll(mock(t, Config{HostStyle: true}, handler)); err != nil {
		t.Error(err)
	}
}

func TestServerCanRefuseADamagedUpload(t *testing.T) {
	var tries atomic.Int32
	var stored atomic.Value
	b := mock(t, Config{}, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a short body fails the checksum too
		if tries.Add(1) == 1 {
			body[0]++
		}
		sum := md5.Sum(body)
		if stated := r.Header.Get("Content-MD5"); stated != "" && stated != base64.StdEncoding.EncodeToString(sum[:]) {
			refuse(w, http.StatusBadRequest, "BadDigest")
			return
		}
		stored.Store(string(body))
	})
	if err := b.Put("x", []byte("data")); err != nil || stored.Load() != "data" {
		t.Errorf("the server has %q: %v", stored.Load(), err)
	}
}

func TestVersioningIsNoticed(t *testing.T) {
	for id, want := range map[string]bool{"": false, "null": false, "4_z27c": true} {
		handler := func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X-Amz-Version-Id", id) }
		writer, reader := mock(t, Config{}, handler), mock(t, Config{}, handler)
		_, err := reader.Get("x", 0, make([]byte, 1))
		if errors.Join(err, writer.Put("x", nil)) != nil || writer.KeepsVersions() != want || reader.KeepsVersions() != want {
			t.Errorf("the version ID %q is misread", id)
		}
	}
}

func TestRetryLeavesDeadConnections(t *testing.T) {
	const connections = 8
	var mu sync.Mutex
	var dead []string
	var arrived sync.WaitGroup
	arrived.Add(connections)
	b := mock(t, Config{Timeout: 8 * time.Second}, func(_ http.ResponseWriter, r *http.Request) {
		mu.Lock()
		first := strings.HasSuffix(r.URL.Path, "first")
		if first {
			dead = append(dead, r.RemoteAddr)
		}
		count, silent := len(dead), slices.Contains(dead, r.RemoteAddr)
		mu.Unlock()
		switch {
		case r.ProtoMajor != 1:
			t.Errorf("the request is of %s", r.Proto)
		case first && count <= connections:
			arrived.Done()
			arrived.Wait()
		case !first && silent:
			<-r.Context().Done()
		}
	})
	var opening sync.WaitGroup
	for range connections {
		opening.Go(func() { _, _ = b.Get("first", 0, make([]byte, 1)) })
	}
	opening.Wait()
	if _, err := b.Get("later", 0, make([]byte, 1)); err != nil {
		t.Error(err)
	}
}

func TestSlowServerGetsMoreTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, tries := New(Config{}), 0
		slow := func(ctx context.Context, _ func()) error {
			tries++
			select {
			case <-time.After(defaultTimeout * 2 / 5):
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		for range 10 {
			if err := b.call("x", slow); err != nil {
				t.Fatal(err)
			}
		}
		if tries != 11 {
			t.Errorf("ten calls took %d tries", tries)
		}
	})
}

func TestFailuresOfSingleKeys(t *testing.T) {
	failure := func(key, code string) string { return "<Error><Key>" + key + "</Key><Code>" + code + "</Code></Error>" }
	for _, c := range []struct{ replies, kept []string }{
		{[]string{failure("p/a", "NoSuchKey") + failure("p/b", "AccessDenied")}, []string{"b"}},
		{[]string{failure("elsewhere", "AccessDenied")}, []string{"a", "b", "c"}},
		{[]string{failure("p/c", "InternalError"), ""}, nil},
	} {
		var requests atomic.Int32
		b := mock(t, Config{}, func(w http.ResponseWriter, _ *http.Request) {
			reply := c.replies[min(int(requests.Add(1)), len(c.replies))-1]
			_, _ = io.WriteString(w, "<DeleteResult>"+reply+"</DeleteResult>")
		})
		err := b.Delete([]string{"a", "b", "c"})
		var kept []string
		if partial, ok := errors.AsType[*keptError](err); ok {
			kept = partial.Kept()
		}
		if !slices.Equal(kept, c.kept) || (err == nil) != (c.kept == nil) || int(requests.Load()) != len(c.replies) {
			t.Errorf("%q: %q are kept after %d requests: %v", c.replies, kept, requests.Load(), err)
		}
	}
}
