package logical

import (
	"fmt"
	"regexp"
	"strings"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/txn"
	"loris/physical"
)

// DeviceName is a device's name in its pool. Case does not matter.
type DeviceName string

var namePattern = regexp.MustCompile(`^[^\s\pC,=/]+$`)

const (
	// MaxDevices is the most devices that a pool has.
	MaxDevices = chunk.MaxDevices
	maxNameLen = 128
)

// Check returns why the name cannot be a device's, if it cannot.
func (n DeviceName) Check() error {
	if !namePattern.MatchString(string(n)) || len(n) > maxNameLen || strings.EqualFold(string(n), file.TierAuto) {
		return fmt.Errorf("%w %q for a device's name: use at most %d bytes, without spaces, commas, '=' or '/', and not \"auto\"",
			file.ErrInvalid, string(n), maxNameLen)
	}
	return nil
}

// Candidate is a newly formatted member that is to join a pool.
type Candidate struct {
	Member physical.Member
	Name   DeviceName
	Class  physical.Class
	Speeds physical.Speeds
	// Probed says that those were measured and not stated, so its tier follows the speeds that it shows later.
	Probed bool
}

func checkNames(candidates []Candidate) (checked []devset.Candidate, err error) {
	for _, c := range candidates {
		if err := c.Name.Check(); err != nil {
			return nil, err
		}
		checked = append(checked, devset.Candidate{Member: c.Member, Name: string(c.Name), Class: c.Class, Speeds: c.Speeds, Probed: c.Probed})
	}
	return checked, nil
}

// vet checks candidates, which may have the name of a device that they replace.
func vet(tx *txn.Tx, candidates []Candidate, replaced chunk.Devices) ([]devset.Recruit, error) {
	checked, err := checkNames(candidates)
	if err != nil {
		return nil, err
	}
	return tx.Devices.Vet(checked, replaced)
}

func namesOf(v *devset.View, set chunk.Devices) (names []DeviceName) {
	for n := range (set & v.All).All() {
		names = append(names, DeviceName(v.Device(n).Name))
	}
	return names
}

// Add makes devices members of the pool, which owns them unless Add refuses
// with [file.ErrInvalid].
func (p *Pool) Add(candidates []Candidate) error {
	return p.txn.Update(txn.Command(), func(tx *txn.Tx) error {
		recruits, err := vet(tx, candidates, 0)
		if err != nil {
			return err
		}
		return tx.Join(recruits)
	})
}

// Rejoin takes back a device that is missing or faulted, and has it brought up
// to date in the background. The pool owns the member unless Rejoin refuses.
func (p *Pool) Rejoin(m physical.Member) error {
	return p.txn.Update(txn.Command(), func(tx *txn.Tx) error { return tx.Rejoin(m) })
}
