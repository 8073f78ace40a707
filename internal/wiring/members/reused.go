package members

import (
	"errors"
	"fmt"
)

// ReusedError means that a device has a pool's label, and also the signature of other
// software. Someone may have given the disk another use, so only its name on a command
// line may bring it back.
type ReusedError struct {
	Contents string // such as "a GPT partition table"
}

func (e *ReusedError) Error() string {
	return fmt.Sprintf("it was left alone, because it now holds %s: if that was a mistake, "+
		"name it in loris import or loris device online, which erase that and take the device back", e.Contents)
}

// IsReused reports whether an error is a [ReusedError].
func IsReused(err error) bool { return errors.As(err, new(*ReusedError)) }
