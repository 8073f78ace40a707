package s3test

import (
	_ "embed"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"loris/internal/lib/s3"
)

//go:embed versitygw.version
var version string

// The server's one account and bucket.
const (
	KeyID  = "LORISTESTKEYID"
	Secret = "loris-test-secret-8f3a1c"
	Bucket = "bucket"
)

// Server is an S3 server with one bucket. Clients reach it through its proxy.
type Server struct {
	*Proxy
	// Dir holds the bucket's objects, as files.
	Dir string

	t       testing.TB
	program string
	process *exec.Cmd
	ended   chan struct{}
}

// Start returns a running server, which ends with the test.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{t: t, Dir: filepath.Join(t.TempDir(), Bucket)}
	var err error
	s.program, err = install()
	if err == nil {
		err = os.Mkdir(s.Dir, 0o700)
	}
	if err != nil {
		t.Fatal(err)
	}
	s.Proxy = newProxy(t)
	t.Cleanup(s.Stop)
	s.Restart()
	return s
}

// install returns the path of the server's program.
func install() (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	pinned := strings.TrimSpace(version)
	folder := filepath.Join(cache, "loris", "versitygw-"+pinned)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return "", err
	}
	// The tests of several packages may get here at once.
	lock, err := os.Open(folder)
	if err != nil {
		return "", err
	}
	defer func() { _ = lock.Close() }()
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Flock(int(lock.Fd()), unix.LOCK_EX)
	}
	program := filepath.Join(folder, "versitygw")
	if _, missing := os.Stat(program); err != nil || missing == nil {
		return program, err
	}
	command := exec.Command("go", "install", "github.com/versity/versitygw/cmd/versitygw@"+pinned)
	command.Env = append(os.Environ(), "GOBIN="+folder, "GOFLAGS=")
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("installing versitygw: %w\n%s", err, output)
	}
	return program, nil
}

// Config returns the way to a prefix of the bucket.
func (s *Server) Config(prefix string) s3.Config {
	return s3.Config{Endpoint: s.URL, Bucket: Bucket, Prefix: prefix, Keys: s3.Keys{ID: KeyID, Secret: Secret}}
}

// Stop kills the server. The proxy then cuts every connection.
func (s *Server) Stop() {
	if s.process != nil {
		s.setTarget("")
		_ = s.process.Process.Kill()
		<-s.ended
		s.process = nil
	}
}

// Restart starts the server anew, with the objects that it had.
func (s *Server) Restart() {
	s.t.Helper()
	var output strings.Builder
	// Another process may take the port before the server does.
	for range 3 {
		s.Stop()
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			s.t.Fatal(err)
		}
		address := listener.Addr().String()
		_ = listener.Close()
		process, ended := exec.Command(s.program, "--port", address, "--quiet", "--keep-alive", "posix", filepath.Dir(s.Dir)), make(chan struct{})
		process.Env = []string{"ROOT_ACCESS_KEY=" + KeyID, "ROOT_SECRET_KEY=" + Secret}
		process.Stderr, process.SysProcAttr = &output, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		if err := process.Start(); err != nil {
			s.t.Fatal(err)
		}
		s.process, s.ended = process, ended
		go func() {
			_ = process.Wait()
			close(ended)
		}()
		if listens(address, ended) {
			s.setTarget(address)
			return
		}
	}
	s.Stop()
	s.t.Fatalf("versitygw does not start: %s", output.String())
}

func listens(address string, ended <-chan struct{}) bool {
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); {
		if conn, err := net.Dial("tcp", address); err == nil {
			return conn.Close() == nil
		}
		select {
		case <-ended:
			return false
		case <-time.After(10 * time.Millisecond):
		}
	}
	return false
}
