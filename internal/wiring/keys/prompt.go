package keys

import (
	"bytes"
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"os"
	"os/exec"

	"golang.org/x/term"

	"loris/internal/lib/crypt"
)

// tries is how often a person is asked.
const tries = 3

// dialogue is the source that puts questions to a person.
func dialogue(ask func(question string) (crypt.Secret, error)) Source {
	return func(r Request) (crypt.Secret, error) {
		switch {
		case r.New:
			return askTwice(ask, r.Pool)
		case r.Refused >= tries:
			return nil, fmt.Errorf("%w: try another of its passphrases, or a key file with --key-file", crypt.ErrWrongKey)
		case r.Refused > 0:
			return ask(fmt.Sprintf("That was wrong. Passphrase of pool %s:", r.Pool))
		}
		return ask(fmt.Sprintf("Passphrase of pool %s:", r.Pool))
	}
}

func askTwice(ask func(question string) (crypt.Secret, error), pool string) (crypt.Secret, error) {
	first, err := ask(fmt.Sprintf("New passphrase for pool %s:", pool))
	if err != nil || len(first) == 0 {
		return nil, err
	}
	second, err := ask("The same again:")
	defer clear(second)
	if err == nil && subtle.ConstantTimeCompare(first, second) != 1 {
		err = errors.New("the two passphrases differ: run this again")
	}
	return first, err
}

// Prompt is the source that asks on a terminal, until ctx ends.
func Prompt(ctx context.Context, keyboard, screen *os.File) Source {
	return dialogue(func(question string) (crypt.Secret, error) {
		fd := int(keyboard.Fd())
		before, err := term.GetState(fd)
		if err != nil {
			return nil, fmt.Errorf("cannot ask for a passphrase: %w: use --key-file", err)
		}
		type reply struct {
			typed crypt.Secret
			err   error
		}
		replied := make(chan reply, 1)
		_, _ = fmt.Fprint(screen, question, " ") // a terminal that has gone fails the read too
		defer func() { _, _ = fmt.Fprintln(screen) }()
		go func() {
			typed, err := term.ReadPassword(fd)
			replied <- reply{typed, err}
		}()
		select {
		case r := <-replied:
			if r.err != nil {
				return nil, fmt.Errorf("no passphrase was typed: %w", r.err)
			}
			return trim(r.typed), nil
		case <-ctx.Done():
			return nil, errors.Join(ctx.Err(), term.Restore(fd, before))
		}
	})
}

// Systemd is the source that asks through systemd's password agents, until ctx ends.
func Systemd(ctx context.Context) Source {
	return dialogue(func(question string) (crypt.Secret, error) {
		var complaint bytes.Buffer
		agent := exec.CommandContext(ctx, "systemd-ask-password", "--icon=drive-harddisk", "--id=loris", "--", question)
		agent.Stderr = &complaint
		typed, err := agent.Output()
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case errors.Is(err, exec.ErrNotFound):
			return nil, ErrNoKey
		case err != nil:
			return nil, fmt.Errorf("systemd-ask-password gave no passphrase (%w): %s: name a key file with --key-file, or key-file= in fstab",
				err, bytes.TrimSpace(complaint.Bytes()))
		}
		return trim(typed), nil
	})
}
