package api

import (
	"cmp"
	"fmt"
	"strings"

	"loris/logical"
)

// DestroySnapshot removes a snapshot. Its space returns in the background. Release 1's
// daemon knows only this form.
type DestroySnapshot struct{ Address Address }

// Needs implements [Command].
func (DestroySnapshot) Needs() Needs { return Needs{Write: true} }

func (DestroySnapshot) answeredBy(Done) {}

// DestroySnapshots removes all of some snapshots of one pool, or none.
type DestroySnapshots struct {
	Ranges []SnapshotRange
	DryRun bool // it only measures them
}

// Needs implements [Command].
func (d DestroySnapshots) Needs() Needs { return Needs{Write: !d.DryRun} }

func (DestroySnapshots) answeredBy(Destroyed) {}

// Destroyed is the outcome of a [DestroySnapshots].
type Destroyed struct {
	Snapshots List[string] `json:"snapshots"` // as POOL/VOLUME@NAME
	Frees     int64        `json:"frees"`     // bytes of the devices
	DryRun    bool         `json:"dry_run"`
}

// SnapshotRange names a volume's snapshots from one to another, and those two. An end that
// is empty means the oldest or the newest.
type SnapshotRange struct {
	Volume      Address
	First, Last string
}

// ParseSnapshotRanges reads POOL[/VOLUME]@NAMES, where NAMES is a list, with commas, of
// names and of ranges FIRST%LAST.
func ParseSnapshotRanges(text string) (ranges []SnapshotRange, err error) {
	volumeText, names, hasNames := strings.Cut(text, "@")
	volume, err := ParseAddress(volumeText)
	if err != nil {
		return nil, err
	}
	if !hasNames {
		return nil, fmt.Errorf("%q names no snapshot: write it as %s@NAME", text, text)
	}
	for part := range strings.SplitSeq(names, ",") {
		first, last, isRange := strings.Cut(part, "%")
		r := SnapshotRange{volume, strings.TrimSpace(first), strings.TrimSpace(last)}
		if isRange {
			err = cmp.Or(checkEnd(r.First), checkEnd(r.Last))
		} else {
			r.Last, err = r.First, logical.CheckName(r.First)
		}
		if err != nil {
			return nil, err
		}
		ranges = append(ranges, r)
	}
	return ranges, nil
}

func checkEnd(name string) error {
	if name == "" {
		return nil
	}
	return logical.CheckName(name)
}
