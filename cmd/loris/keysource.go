package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"

	"loris/internal/lib/crypt"
	"loris/internal/wiring/keys"
	"loris/internal/wiring/state"
)

// keyFile is the value of a flag that names a key file.
type keyFile string

const standardInput keyFile = "-"

func (f *keyFile) String() string { return string(*f) }
func (*keyFile) Type() string     { return "string" }

// Set refuses an empty path, which is more likely a script's slip than a wish for a prompt.
func (f *keyFile) Set(path string) error {
	if path == "" {
		return errors.New("name a file")
	}
	*f = keyFile(path)
	return nil
}

// keyOptions say where a command gets the key of an encrypted pool.
type keyOptions struct {
	file       keyFile
	noPrompt   bool // the command has something to say without a key
	askSystemd bool // if there is no terminal
}

// takesKey reports whether a command may have to unlock a pool.
func (c command) takesKey() bool { return c.unlocks || strings.Contains(c.operands, "POOL") }

// keySource returns the source of the key that the pool has. It heeds the options as they are
// when it is asked.
func (in *invocation) keySource(ctx context.Context) keys.Source {
	return func(r keys.Request) (crypt.Secret, error) {
		return in.sourceOf(ctx, cmp.Or(in.key.file, keyFile(os.Getenv(keys.FileVariable)))).Ask(r)
	}
}

// sourceOf returns the source for a key file, or for none.
func (in *invocation) sourceOf(ctx context.Context, file keyFile) keys.Source {
	typing := term.IsTerminal(int(os.Stdin.Fd()))
	switch {
	case file == standardInput && !typing:
		return keys.Stream(os.Stdin, "on standard input")
	case file != standardInput && file != "":
		return keys.File(string(file))
	case file == "" && in.key.noPrompt:
		return nil
	case typing || in.interactive:
		return in.prompt(ctx, typing)
	case in.key.askSystemd:
		return keys.Systemd(ctx)
	}
	return nil
}

// prompt asks on the controlling terminal, which is still there if standard input is a stream.
func (in *invocation) prompt(ctx context.Context, typing bool) keys.Source {
	return func(r keys.Request) (crypt.Secret, error) {
		defer in.pauseProgress()()
		tty, err := os.OpenFile("/dev/tty", os.O_RDWR, 0)
		if err == nil {
			defer func() { _ = tty.Close() }() // it buffers nothing
			return keys.Prompt(ctx, tty, tty)(r)
		}
		if !typing {
			return nil, keys.ErrNoKey
		}
		return keys.Prompt(ctx, os.Stdin, os.Stderr)(r)
	}
}

// pauseProgress wipes any progress, until the function that it returns is called.
func (t *terminal) pauseProgress() (resume func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	paused := t.progress
	paused.clear()
	t.progress = nil
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.progress = paused
	}
}

// firstKey returns the key for a new pool, which is nil unless that is to be encrypted.
func (in *invocation) firstKey(pool state.Name, encrypt bool) (func() (crypt.Wrapper, error), error) {
	if !encrypt {
		if in.key.file != "" {
			return nil, misusef("--key-file is for an encrypted pool: add --encrypt, or leave it out")
		}
		return nil, nil
	}
	return func() (crypt.Wrapper, error) {
		passphrase, err := in.client.Keys.Source.Ask(keys.Request{Pool: string(pool), New: true})
		defer clear(passphrase)
		if errors.Is(err, keys.ErrNoKey) {
			err = fmt.Errorf("%w: name a key file with --key-file or $%s, or run this on a terminal", err, keys.FileVariable)
		}
		if err != nil {
			return crypt.Wrapper{}, fmt.Errorf("cannot encrypt pool %s: %w", pool, err)
		}
		return crypt.NewWrapper(passphrase, keyCosts(in.terminal))
	}, nil
}
