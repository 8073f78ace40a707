package keys

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"loris/internal/lib/crypt"
)

// maxFileLen keeps a slip such as /dev/urandom from being read for ever.
const maxFileLen = 1 << 20

// File is the source that reads a key file.
func File(path string) Source {
	return func(r Request) (crypt.Secret, error) {
		f, err := os.Open(path)
		if err != nil {
			return nil, unreadable(path, err)
		}
		defer func() { _ = f.Close() }() // it was only read
		return Stream(f, path)(r)
	}
}

// Stream is the source that reads all that is left of a key file which is open.
func Stream(in io.Reader, name string) Source {
	return func(r Request) (crypt.Secret, error) {
		if r.Refused > 0 {
			return nil, fmt.Errorf("%w: %s holds none of the pool's keys: check it for stray spaces, which count, or name another key file", crypt.ErrWrongKey, name)
		}
		contents, err := io.ReadAll(io.LimitReader(in, maxFileLen+1))
		key := trim(contents)
		switch {
		case err != nil:
			return nil, unreadable(name, err)
		case len(contents) > maxFileLen:
			return nil, fmt.Errorf("the key file %s has more than %d MiB: name a file that holds only the key", name, maxFileLen>>20)
		case len(key) == 0:
			return nil, fmt.Errorf("%w in the key file %s: put a passphrase or some random bytes in it", crypt.ErrEmpty, name)
		}
		return key, nil
	}
}

// trim drops what an editor may add to a passphrase: a byte order mark, and final line ends.
func trim(contents []byte) crypt.Secret {
	return bytes.TrimRight(bytes.TrimPrefix(contents, []byte("\uFEFF")), "\r\n")
}

func unreadable(name string, cause error) error {
	if detail, ok := errors.AsType[*fs.PathError](cause); ok {
		cause = detail.Err
	}
	return fmt.Errorf("cannot read the key file %s: %w: check its path and its permissions", name, cause)
}
