package members

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"loris/file"
	"loris/internal/lib/s3"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/physical"
	"loris/physical/object"
)

// glanceTimeout is how long a report waits for a bucket.
const glanceTimeout = 2 * time.Second

// ErrBucket marks an error of a bucket, which comes with its own next step.
var ErrBucket = errors.New("the bucket cannot be used")

type bucketError struct{ error }

func (e bucketError) Unwrap() []error { return []error{e.error, ErrBucket} }

// advise names the bucket in an error, and adds the next step.
func advise(path string, err error) error {
	var step string
	switch {
	case errors.Is(err, s3.ErrKeys):
		step = "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the credentials file"
	case errors.Is(err, s3.ErrDenied):
		step = "let them list the bucket, and get, put and delete its objects"
	case errors.Is(err, s3.ErrNoBucket):
		step = "check its name, or create it on the server"
	case errors.Is(err, s3.ErrRegion):
		step = "check region= and endpoint="
	case errors.Is(err, s3.ErrPathStyle):
		step = "add addressing=host"
	case errors.Is(err, s3.ErrUnreachable):
		step = "check endpoint=, the network, and that the server is running"
	case errors.Is(err, file.ErrIO):
		step = "check the server, and that endpoint= names its S3 service"
	default:
		return fmt.Errorf("%s: %w", path, err)
	}
	return bucketError{fmt.Errorf("%s: %w: %s", path, err, step)}
}

func connect(path string, access spec.Access) (*s3.Bucket, error) {
	config, err := access.Config(path)
	if err != nil {
		return nil, bucketError{fmt.Errorf("%s: %w", path, err)}
	}
	return s3.New(config), nil
}

func openBucket(hint state.Hint) (physical.Member, error) {
	store, err := connect(hint.Path, hint.Access)
	if err != nil {
		return nil, err
	}
	member, err := object.Open(store)
	if err != nil {
		return nil, errors.Join(advise(hint.Path, err), store.Close())
	}
	return member, nil
}

func peekBucket(hint state.Hint) (physical.Label, error) {
	member, err := openBucket(hint)
	if err != nil {
		return physical.Label{}, err
	}
	return member.Label(), member.Close()
}

// Glance is [Peek] for a report, which should not wait long for a bucket.
func Glance(hint state.Hint) (physical.Label, error) {
	hint.Access.Timeout = min(cmp.Or(hint.Access.Timeout, glanceTimeout), glanceTimeout)
	return Peek(hint)
}

func (nd *newDevice) inspectBucket(force bool) (err error) {
	nd.size = cmp.Or(nd.Size, object.DefaultSize)
	if err := nd.checkSize(); err != nil {
		return err
	}
	nd.bucket, err = connect(nd.Path, nd.Access)
	if err != nil {
		return err
	}
	names, _, err := nd.bucket.List("", "")
	if err != nil {
		return advise(nd.Path, err)
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == trialObject })
	if len(names) == 0 || force {
		return nil
	}
	switch member, err := object.Open(nd.bucket); {
	case err == nil:
		return fmt.Errorf("%s holds part of another Loris pool, named %s: choose another prefix, use loris import to get at that, or --force to destroy it",
			nd.Path, member.Label().PoolName)
	case errors.Is(err, file.ErrIO):
		return advise(nd.Path, err)
	case errors.Is(err, physical.ErrNewer), errors.Is(err, file.ErrCorrupt):
		return fmt.Errorf("%s holds part of a Loris pool (%w): choose another prefix, or use --force to destroy it", nd.Path, err)
	}
	return fmt.Errorf("%s holds other objects, such as %q: choose an empty prefix, or use --force to store the pool beside them", nd.Path, names[0])
}
