package s3

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"golang.org/x/sync/errgroup"

	"loris/file"
)

// keptError is the object layout's PartialDeleteError.
type keptError struct {
	names []string
	cause error
}

func (e *keptError) Error() string  { return e.cause.Error() }
func (e *keptError) Unwrap() error  { return e.cause }
func (e *keptError) Kept() []string { return e.names }

// errBusy is the cause of a failure of single keys that may pass.
var errBusy = errors.New("the server keeps failing")

func (e *keptError) transient() bool { return errors.Is(e.cause, errBusy) }

// Delete implements the object layout's Store. However it fails, other calls go on.
func (b *Bucket) Delete(names []string) error {
	if len(names) == 0 {
		return nil
	}
	if !b.deletesSingly.Load() {
		_, err := b.persist("", func(ctx context.Context, _ func()) error { return b.deleteBatch(ctx, names) })
		if !errors.Is(err, errNotImplemented) {
			return err
		}
		b.deletesSingly.Store(true)
	}
	return b.deleteSingly(names)
}

func (b *Bucket) deleteBatch(ctx context.Context, names []string) error {
	batch := &types.Delete{Quiet: aws.Bool(true)}
	for _, name := range names {
		batch.Objects = append(batch.Objects, types.ObjectIdentifier{Key: aws.String(b.prefix + name)})
	}
	// Older servers insist on Content-MD5 here.
	withMD5 := func(o *sdk.Options) { o.APIOptions = append(o.APIOptions, smithyhttp.AddContentChecksumMiddleware) }
	reply, err := b.client.DeleteObjects(ctx, &sdk.DeleteObjectsInput{Bucket: b.bucket, Delete: batch}, withMD5)
	if err != nil {
		return err
	}
	return b.failedKeys(names, reply.Errors)
}

// failedKeys returns an error for the failures that a reply with status 200 lists, if there are any.
func (b *Bucket) failedKeys(names []string, failures []types.Error) error {
	failures = slices.DeleteFunc(failures, func(f types.Error) bool { return aws.ToString(f.Code) == "NoSuchKey" })
	if len(failures) == 0 {
		return nil
	}
	kept := &keptError{cause: keyFailure(aws.ToString(failures[0].Code))}
	for _, f := range failures {
		name, _ := strings.CutPrefix(aws.ToString(f.Key), b.prefix)
		if !slices.Contains(names, name) {
			kept.names = names // the reply does not tell which
			break
		}
		kept.names = append(kept.names, name)
	}
	return kept
}

func keyFailure(code string) error {
	switch code {
	case "InternalError", "SlowDown", "ServiceUnavailable", "OperationAborted":
		return fmt.Errorf("%w (%s)", errBusy, code)
	case "AccessDenied":
		return fmt.Errorf("%w (%s)", ErrDenied, code)
	}
	return fmt.Errorf("the server refuses the request (%s)", plain(code))
}

// deleteSingly makes a request for each object, several at a time. It stops at the first failure.
func (b *Bucket) deleteSingly(names []string) error {
	const parallel = 16
	for from := 0; from < len(names); from += parallel {
		var group errgroup.Group
		for _, name := range names[from:min(from+parallel, len(names))] {
			group.Go(func() error { return b.deleteOne(name) })
		}
		if err := group.Wait(); err != nil {
			return &keptError{names[from:], err}
		}
	}
	return nil
}

func (b *Bucket) deleteOne(name string) error {
	_, err := b.persist(name, func(ctx context.Context, _ func()) error {
		_, err := b.client.DeleteObject(ctx, &sdk.DeleteObjectInput{Bucket: b.bucket, Key: aws.String(b.prefix + name)})
		return err
	})
	if errors.Is(err, file.ErrNotFound) {
		return nil
	}
	return err
}
