package members

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/s3"
)

// trialObject is the object with which a new bucket is tried. It stays if it cannot be deleted.
const trialObject = "loris-trial"

// tryBucket puts, gets and deletes an object, if the device is a bucket.
func (nd *newDevice) tryBucket() error {
	if nd.bucket == nil {
		return nil
	}
	const contents = "Loris wrote this object to try the bucket. It can be deleted.\n"
	if err := nd.bucket.Put(trialObject, []byte(contents)); err != nil {
		return fmt.Errorf("cannot put an object in %w", advise(nd.Path, err))
	}
	got := make([]byte, len(contents)+1)
	n, getErr := nd.bucket.Get(trialObject, 0, got)
	if errors.Is(getErr, file.ErrNotFound) || getErr == nil && string(got[:n]) != contents {
		getErr = fmt.Errorf("the server does not return what was just put: %w", file.ErrIO)
	}
	deleteErr := deleteTrial(nd.bucket)
	switch {
	case getErr != nil:
		return fmt.Errorf("cannot get an object from %w", advise(nd.Path, getErr))
	case deleteErr != nil:
		return bucketError{fmt.Errorf("cannot delete the object %s from %s: %w: a pool could never free space there, "+
			"so let the keys delete objects (s3:DeleteObject), or use a bucket without an object lock", trialObject, nd.Path, deleteErr)}
	}
	return nil
}

func deleteTrial(bucket *s3.Bucket) error {
	if err := bucket.Delete([]string{trialObject}); err != nil {
		return err
	}
	if _, err := bucket.Get(trialObject, 0, make([]byte, 1)); err == nil {
		return errors.New("the server accepts the request, but keeps the object")
	}
	return nil
}
