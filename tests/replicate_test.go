package tests

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

type replicated struct {
	Snapshots []string `json:"snapshots"`
	Bytes     int64    `json:"bytes"`
	Resumed   bool     `json:"resumed"`
	Adapted   []string `json:"adapted"`
	Dropped   []string `json:"dropped"`
	Newest    string   `json:"newest"`
}

func (p *pool) replicate(args ...string) replicated {
	p.t.Helper()
	return jsonOf[replicated](p, 0, append([]string{"replicate"}, args...)...)
}

func TestReplicateOnOneMachine(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd").mount().withVault()
	p.makeTwoDays()
	if first := p.replicate("tank", "vault/home"); !slices.Equal(first.Snapshots, []string{"monday", "tuesday"}) {
		t.Fatalf("the first run gives %+v", first)
	}
	p.everything() // which reads every file
	mentions(t, p.line("replicate tank vault/home"), "up to date", "tuesday")

	// Changes that no snapshot has get one, which the source keeps only while it is the base.
	var automatic []string
	for i := range 3 {
		p.write("file", 100+i)
		automatic = append(automatic, p.replicate("tank", "vault/home").Newest)
	}
	p.holds("vault/home", p.everything())
	if source, replica := p.snapshotNames("tank"), p.snapshotNames("vault/home"); source != "monday tuesday "+automatic[2] || len(strings.Fields(replica)) != 5 {
		t.Errorf("the source has %s, and the replica %s", source, replica)
	}
	mentions(t, p.line("snapshot list tank"), "vault/home (")
	p.line("volume set vault/home --keep monthly=1")
	p.write("file", 200)
	last := p.replicate("tank", "vault/home")
	if replica := strings.Fields(p.snapshotNames("vault/home")); len(replica) > 4 || replica[1] != "tuesday" || replica[len(replica)-1] != last.Newest {
		t.Errorf("the replica keeps %s", replica)
	}

	// A changed replica is refused even if there is nothing new to send.
	replica := p.mountAt("replica", "vault/home")
	replica.write("stray", 100)
	replica.umount()
	p.refuses(1, "replicate tank vault/home", "has been changed", "--force")
	p.line("replicate tank vault/home --force")
	p.holds("vault/home", p.everything())

	p.umount()
	p.line("snapshot rollback tank@monday --force")
	p.refuses(1, "replicate tank vault/home", "since snapshot monday", "tuesday")
	p.line("replicate tank vault/home --force")
	p.holds("vault/home", p.contentsOf("tank@monday"))
	p.line("replicate tank tank/copy")
	p.holds("tank/copy", p.contentsOf("tank@monday"))
	p.refuses(1, "replicate tank Tank/main", "to itself")
	p.refuses(1, "replicate tank/nothing vault/x", "no volume tank/nothing")
	p.refuses(1, "replicate tank nowhere/x", "nowhere")
	p.refuses(2, "replicate tank", "is missing")
	p.refuses(2, "replicate tank vault/x@y", "names a snapshot")
}

func TestReplicateIntoAnEncryptedPool(t *testing.T) {
	t.Parallel()
	p := newPool(t, "a,size=128M,class=ssd").mount()
	p.write("marker-name", 100)
	p.keyFile("key", "secret")
	p.line("create safe s1,size=128M,class=ssd --encrypt --key-file key")
	p.refuses(1, "replicate tank safe", "locked")
	p.line("replicate tank safe --target-key-file key")
	view := p.mountAt("view", "safe", "--key-file", "key")
	if view.everything() != p.everything() {
		t.Error("the replica differs")
	}
	view.umount()
	p.bash(1, "grep -rqa -e marker-name -e auto-20 s1 home/pools/safe")
}

// sshServer is OpenSSH's server on loopback. The test accepts each connection itself and
// hands it over, so that it needs no fixed port, and can cut one short.
type sshServer struct {
	rsh   string
	limit atomic.Int64 // the bytes that a connection may bring
}

func startSSH(p *pool) *sshServer {
	t := p.t
	program, err := exec.LookPath("/usr/sbin/sshd")
	if err != nil {
		unavailable(t, err.Error())
	}
	if os.Geteuid() == 0 {
		must(t, os.MkdirAll("/run/sshd", 0o755)) // as its unit does
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	p.shell(`for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done; echo "server $(cat host.pub)" >known_hosts`)
	must(t, os.WriteFile(p.image("sshd_config"), fmt.Appendf(nil, `HostKey %[1]s/host
		AuthorizedKeysFile %[1]s/user.pub
		AuthenticationMethods publickey
		KexAlgorithms curve25519-sha256
		LogLevel ERROR
		StrictModes no
		PermitUserRC no
		SetEnv LORIS_HOME=%[2]s LORIS_SEARCH= HOME=%[1]s
		`, p.dir, p.home), 0o600))
	s := &sshServer{rsh: fmt.Sprintf("ssh -F none -p %d -i %s/user -o UserKnownHostsFile=%[2]s/known_hosts -o HostKeyAlias=server -o BatchMode=yes -o IdentitiesOnly=yes",
		listener.Addr().(*net.TCPAddr).Port, p.dir)}
	s.limit.Store(math.MaxInt64)
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			serving.Go(func() {
				defer func() { _ = conn.Close() }()
				c := exec.Command(program, "-i", "-e", "-f", p.image("sshd_config"))
				c.Stdin, c.Stdout, c.Stderr, c.WaitDelay = io.LimitReader(conn, s.limit.Load()), conn, t.Output(), time.Second
				_ = c.Run() // its client tells of any failure
			})
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		serving.Wait()
	})
	return s
}

func TestReplicateThroughSSH(t *testing.T) {
	t.Parallel()
	far := newPool(t, "a,size=128M,class=ssd")
	server := startSSH(far)
	program := far.image(`it's $(touch injected); "loris"`)
	must(t, os.Symlink(os.Getenv(binaryVariable), program))
	p := newPool(t, "a,size=128M,class=ssd", "b,size=128M,class=ssd").mount()
	p.write("large", 8*mib)
	p.line("snapshot create tank@sunday")
	args := []string{"replicate", "tank", "127.0.0.1:tank/home:v1+x", "--rsh", server.rsh, "--remote-loris", program}

	server.limit.Store(5 * mib)
	mentions(t, p.fails(1, args...), "127.0.0.1", "resumes")
	server.limit.Store(math.MaxInt64)
	far.line("status tank") // which waits for the receiver to end
	p.write("small", 100)
	stdout, stderr := p.exits(0, append(args, "--json")...)
	var done replicated
	must(t, json.Unmarshal([]byte(stdout), &done))
	if !done.Resumed || done.Bytes > 6*mib || len(done.Snapshots) != 2 || len(done.Adapted) != 1 {
		t.Errorf("the second run gives %+v", done)
	}
	mentions(t, stderr, "127.0.0.1: raid=mirror becomes raid=none")
	view := far.mountAt("view", "tank/home:v1+x")
	for _, name := range []string{"large", "small"} {
		view.verify(name, p.readImage("mnt/"+name))
	}
	p.write("small", 101)
	mentions(t, p.fails(1, args...), "127.0.0.1: cannot receive", "is mounted")
	view.umount()
	mentions(t, p.ok(args...), "Sent snapshot auto-")
	mentions(t, p.fails(1, append(args, "--remote-loris", "no-such-program")...), "--remote-loris")

	for _, target := range []string{"-oProxyCommand=x:tank/home", "127.0.0.1;x:tank/home", "127.0.0.1:tank/$(x)", "127.0.0.1:tank;x/home", ":tank/home"} {
		p.fails(2, "replicate", "--rsh", "false", "--", "tank", target)
	}
}
