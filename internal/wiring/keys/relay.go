package keys

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"

	"loris/internal/lib/crypt"
)

// A daemon that has been detached has no terminal, and another folder. So it asks the
// process that started it, over a socket that only those two have.

type relayed struct {
	Passphrase crypt.Secret
	Failure    string
	NoKey      bool
}

// Relay answers the requests of a [Remote] source, until the connection ends.
func Relay(connection io.ReadWriter, source Source) {
	in, out := gob.NewDecoder(connection), gob.NewEncoder(connection)
	for {
		var r Request
		if in.Decode(&r) != nil {
			return
		}
		passphrase, err := source.Ask(r)
		answer := relayed{Passphrase: passphrase, NoKey: errors.Is(err, ErrNoKey)}
		if err != nil {
			answer.Failure = err.Error()
		}
		err = out.Encode(answer)
		clear(passphrase)
		if err != nil {
			return
		}
	}
}

// Remote is the source that asks a [Relay].
func Remote(connection io.ReadWriter) Source {
	in, out := gob.NewDecoder(connection), gob.NewEncoder(connection)
	return func(r Request) (crypt.Secret, error) {
		var answer relayed
		err := out.Encode(r)
		if err == nil {
			err = in.Decode(&answer)
		}
		switch {
		case err != nil:
			return nil, fmt.Errorf("the command that started the daemon has gone: %w", err)
		case answer.NoKey:
			return nil, ErrNoKey
		case answer.Failure != "":
			return nil, errors.New(answer.Failure)
		}
		return answer.Passphrase, nil
	}
}
