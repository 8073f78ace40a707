package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"
	"unicode"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

// Remote is another machine, on which a remote shell runs loris receive.
type Remote struct {
	Host    string // as ssh takes it
	Shell   string // a command line for sh, to which the host and the words of a command are added
	Program string // loris on that machine
}

// ParseTarget reads [HOST:]POOL[/VOLUME]. An IPv6 address stands in brackets.
func ParseTarget(text string) (host string, a api.Address, err error) {
	beforeVolume, _, _ := strings.Cut(text, "/") // a volume's name may have a colon, but not a pool's
	colon := strings.LastIndex(beforeVolume, ":")
	a, err = api.ParseAddress(text[colon+1:])
	if err != nil || colon < 0 {
		return "", a, err
	}
	host = strings.NewReplacer("[", "", "]", "").Replace(strings.TrimSpace(text[:colon]))
	isOdd := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("@._-:%+", r)
	}
	if host == "" || host[0] == '-' || strings.Contains(host, "@-") || strings.ContainsFunc(host, isOdd) {
		return "", a, fmt.Errorf("%q names no host: write it as [USER@]HOST:POOL/VOLUME, and give ssh's options with --rsh", text)
	}
	return host, a, nil
}

// quote keeps a word as it is through the shell that ssh gives its command to.
func quote(word string) string {
	isOdd := func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_.:+-/", r)
	}
	if word != "" && !strings.ContainsFunc(word, isOdd) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

func (r Remote) describe(ctx context.Context, target api.Address, watcher control.Watcher) (api.Replica, error) {
	return runRemote[api.Replica](ctx, r, target, []string{"--status"}, nil, watcher)
}

func (r Remote) receive(ctx context.Context, target api.Address, force bool, in *os.File, watcher control.Watcher) (api.Received, error) {
	var flags []string
	if force {
		flags = append(flags, "--force")
	}
	return runRemote[api.Received](ctx, r, target, flags, in, watcher)
}

// runRemote runs loris receive, and reads its answer. What that says on standard error
// becomes notes.
func runRemote[R any](ctx context.Context, r Remote, target api.Address, flags []string, in io.Reader, watcher control.Watcher) (answer R, err error) {
	volume := string(target.Pool) + "/" + cmp.Or(target.Volume, "main")
	args := []string{"-c", r.Shell + ` "$@"`, "sh", r.Host}
	for _, word := range append([]string{r.Program, "receive", volume, "--json"}, flags...) {
		args = append(args, quote(word))
	}
	var output bytes.Buffer
	lines, diagnostics := io.Pipe()
	cmd := exec.CommandContext(ctx, "/bin/sh", args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = in, &output, diagnostics
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, time.Second
	noted := make(chan struct{})
	go func() {
		defer close(noted)
		for scanner := bufio.NewScanner(lines); scanner.Scan(); {
			watcher.Note(r.Host + ": " + strings.TrimPrefix(strings.TrimSpace(scanner.Text()), "loris: "))
		}
		_, _ = io.Copy(io.Discard, lines) // after a line that is too long
	}()
	err = cmd.Run()
	_ = diagnostics.Close()
	<-noted
	switch {
	case ctx.Err() != nil:
		return answer, ctx.Err()
	case err != nil && !errors.Is(err, exec.ErrWaitDelay): // a shared connection's master may keep the pipes
		return answer, fmt.Errorf("loris receive %s has failed on %s (%w): %s", volume, r.Host, err, r.advice(cmd.ProcessState.ExitCode()))
	case json.Unmarshal(output.Bytes(), &answer) != nil:
		return answer, fmt.Errorf("%s answers %.60q, which is not what loris receive prints: see that its login scripts print nothing", r.Host, output.Bytes())
	}
	return answer, nil
}

func (r Remote) advice(exitCode int) string {
	switch exitCode {
	case 1:
		return "see its message above"
	case 2:
		return "upgrade Loris there"
	case 126, 127:
		return "install Loris there, name its program with --remote-loris, or correct --rsh"
	}
	return fmt.Sprintf("see that %s %s true works, and run this again, which resumes", r.Shell, r.Host)
}
