package spec

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strings"
	"time"

	"loris/internal/lib/s3"
)

// Access is how to get at a bucket. A zero field was not stated.
type Access struct {
	Region      string        `json:"region,omitempty"`
	Credentials string        `json:"credentials,omitempty"` // an absolute path
	Profile     string        `json:"profile,omitempty"`
	Timeout     time.Duration `json:"timeout_ns,omitempty"`
	HostStyle   bool          `json:"host_style,omitempty"`
	// Keys are those of the command that named the bucket. They go to its daemon
	// through the control socket, and are never stored.
	Keys s3.Keys `json:"-"`
}

func getenv(name string) string { return strings.TrimSpace(os.Getenv(name)) }

func regionOfEnvironment() string { return cmp.Or(getenv("AWS_REGION"), getenv("AWS_DEFAULT_REGION")) }

// WithEnvironment gives a bucket the region and the keys of this process, as far as
// it states none. A running daemon has other surroundings than the command.
func (d Device) WithEnvironment() Device {
	if a := &d.Access; IsBucket(d.Path) {
		a.Region = cmp.Or(a.Region, regionOfEnvironment())
		if a.Credentials == "" {
			a.Keys, _ = a.findKeys() // whoever opens the bucket looks again, and explains
		}
	}
	return d
}

// Config returns the way to the bucket at a path.
func (a Access) Config(path string) (s3.Config, error) {
	c := s3.Config{Region: cmp.Or(a.Region, regionOfEnvironment()), Keys: a.Keys, Timeout: a.Timeout, HostStyle: a.HostStyle}
	c.Bucket, c.Prefix, c.Endpoint = splitBucket(path)
	if c.Keys != (s3.Keys{}) {
		return c, nil
	}
	var err error
	c.Keys, err = a.findKeys()
	return c, err
}

// findKeys prefers what the device states, then the variables, then the usual file.
func (a Access) findKeys() (s3.Keys, error) {
	keys := s3.Keys{ID: getenv("AWS_ACCESS_KEY_ID"), Secret: getenv("AWS_SECRET_ACCESS_KEY"), Token: getenv("AWS_SESSION_TOKEN")}
	if a.Credentials == "" && a.Profile == "" && keys.ID+keys.Secret != "" {
		if err := keys.Check(); err != nil {
			return s3.Keys{}, fmt.Errorf("%w: check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY", err)
		}
		return keys, nil
	}
	named := cmp.Or(a.Credentials, getenv("AWS_SHARED_CREDENTIALS_FILE"))
	keys, err := s3.ReadKeys(cmp.Or(named, usualFile()), cmp.Or(a.Profile, getenv("AWS_PROFILE"), "default"))
	switch {
	case err == nil:
		return keys, nil
	case named == "" && errors.Is(err, fs.ErrNotExist):
		return keys, errors.New("no keys were found: " + keysGoHere)
	}
	// The kind is hidden, lest the bucket should be taken for missing.
	return keys, fmt.Errorf("cannot read the keys: %s: correct the file, or name another with credentials= and profile=", err.Error())
}

// usualFile is in the account's home if HOME is not set, as at boot.
func usualFile() string {
	home, _ := os.UserHomeDir()
	if home == "" {
		if account, err := user.Current(); err == nil {
			home = account.HomeDir
		}
	}
	return filepath.Join(cmp.Or(home, "/"), ".aws", "credentials")
}
