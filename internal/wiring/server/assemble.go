package server

import (
	"errors"
	"fmt"
	"strings"

	"loris/file"
	"loris/internal/wiring/keys"
	"loris/internal/wiring/members"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
)

// assembly is an open pool, and its keyring if it is encrypted.
type assembly struct {
	*logical.Pool
	keyring *members.Keyring
}

// assemble unlocks and opens a pool from the devices that were found, or explains why not.
// If it fails, they are still the caller's.
func assemble(record state.Record, found members.Findings, chain *keys.Chain, options logical.Options) (*assembly, error) {
	pool := record.Name
	for _, f := range found {
		if err := obstacle(f, found); err != nil {
			return nil, fmt.Errorf("cannot open pool %s: %w", pool, err)
		}
	}
	if a, b, ok := found.Twins(); ok {
		return nil, fmt.Errorf("cannot open pool %s: %w", pool, twinsError(a.Path, b.Path))
	}
	keyring, err := found.Unlock(record, chain)
	if err != nil {
		return nil, err
	}
	if len(found.Members()) == 0 {
		return nil, fmt.Errorf("none of the devices of pool %s was found: connect them, "+
			"or if their paths have changed, run loris import DEVICE...%s", pool, absences(found))
	}
	options.Name = string(pool)
	opened, err := logical.Open(found.Members(), options)
	if err != nil {
		return nil, fmt.Errorf("cannot open pool %s: %w: %s%s", pool, err, wayForward(pool, err, options.Repair), absences(found))
	}
	return &assembly{opened, keyring}, nil
}

// obstacle returns why a pool must not be opened without a device, if it must not.
func obstacle(f members.Found, all members.Findings) error {
	switch {
	case errors.Is(f.Err, physical.ErrNewer):
		return newerError(f.Err)
	case f.Ours() && errors.Is(f.Err, device.ErrBusy):
		// Going on without it could split the pool between two daemons.
		return fmt.Errorf("%w: release it first; the pool may be mounted from another state folder", f.Err)
	case f.Ours() && errors.Is(f.Err, physical.ErrTruncated):
		var others []string
		for _, other := range all {
			if other.Member != nil {
				others = append(others, other.Path)
			}
		}
		return truncatedError(f.Err, others)
	}
	return nil
}

func newerError(cause error) error {
	return fmt.Errorf("%w: upgrade Loris to use this pool", cause)
}

func truncatedError(cause error, others []string) error {
	rest := "with the other devices alone"
	if len(others) > 0 {
		rest = strings.Join(others, " ")
	}
	return fmt.Errorf("%w, so it has been truncated.\n"+
		"To keep it, restore it or give it back its size, and run loris scrub.\n"+
		"To go on without it, run loris import %s, and then loris device replace", cause, rest)
}

func twinsError(a, b string) error {
	return fmt.Errorf("%w: %s and %s have the same label, as after dd: run loris import with the one to keep, and without the other",
		logical.ErrTwins, a, b)
}

func wayForward(pool state.Name, cause error, repair *logical.RepairOptions) string {
	switch {
	case errors.Is(cause, logical.ErrSplit):
		return fmt.Sprintf("their changes cannot be merged.\n"+
			"Run loris import with only the devices of the half to keep; loris mount -o ro then shows what it holds.\n"+
			"Then give up the other half: loris device replace %s NAME DEVICE --force, for each of its devices", pool)
	case errors.Is(cause, logical.ErrOld):
		forced := fmt.Sprintf("loris mount %s DIR --force", pool)
		if repair != nil {
			forced = fmt.Sprintf("loris repair %s --force", pool)
		}
		return fmt.Sprintf("the devices with its latest changes are missing, or were put back from a copy.\n"+
			"Connect them, and run loris import if their paths have changed.\n"+
			"To go back to the older state and give up those changes, run %s", forced)
	case repair != nil && !repair.Force && errors.Is(cause, file.ErrInvalid):
		return fmt.Sprintf("bring the missing devices back, and run loris import if their paths have changed.\n"+
			"If they are gone for good, give up what they hold with loris repair %s --force", pool)
	case repair == nil && (errors.Is(cause, file.ErrCorrupt) || errors.Is(cause, file.ErrIO)):
		return connectAdvice + "\nIf none can be brought back, " + repairAdvice(pool)
	}
	return connectAdvice
}

const connectAdvice = "connect any devices that are missing, and if their paths have changed, run loris import DEVICE..."

// absences lists the paths that gave no member, each on a line of its own.
func absences(found members.Findings) (lines string) {
	for _, f := range found {
		if f.Err != nil {
			lines += "\n" + f.Err.Error()
		}
	}
	return lines
}
