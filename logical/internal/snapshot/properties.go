package snapshot

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"

	"loris/file"
	"loris/internal/lib/retention"
	"loris/internal/lib/stream"
	"loris/internal/lib/wire"
	"loris/logical/internal/txn"
)

// The names of the properties.
const (
	originProperty   = "origin"   // of a snapshot that no user took
	identityProperty = "identity" // of a snapshot that was received
	keepProperty     = "keep"     // of a volume
	holdPrefix       = "hold."    // of a snapshot, followed by a replica's name
)

// maxReplicaName keeps a hold's key short enough.
const maxReplicaName = 256

// Lineage is where a snapshot comes from, and who needs it.
type Lineage struct {
	stream.Snapshot
	// Received says that it was taken in another volume.
	Received bool
	// Holds are the replicas that need it, in order.
	Holds []string
}

// Lineage describes a snapshot.
func (vs *Volumes) Lineage(id file.VolumeID) (Lineage, error) {
	s, err := find(vs.m.Index.Catalog(), id)
	if err != nil {
		return Lineage{}, err
	}
	properties, err := vs.m.Index.Properties(id)
	if err != nil {
		return Lineage{}, err
	}
	l := Lineage{Snapshot: stream.Snapshot{Identity: vs.ownIdentity(s.Snapshot), Name: s.Name, Taken: s.Taken, Policy: s.Policy}}
	l.Received = l.Identity.UnmarshalText([]byte(properties[identityProperty])) == nil
	for origin := range stream.ByReplication + 1 { // an unknown one counts as a user, whose snapshots stay
		if properties[originProperty] == origin.String() {
			l.Origin = origin
		}
	}
	for _, name := range slices.Sorted(maps.Keys(properties)) {
		if replica, ok := strings.CutPrefix(name, holdPrefix); ok {
			l.Holds = append(l.Holds, replica)
		}
	}
	return l, nil
}

// ownIdentity works out the identity of a snapshot that this pool took, so that those of
// format 1 have one too. The time tells apart copies of a pool that have gone their own ways.
func (vs *Volumes) ownIdentity(s file.Snapshot) stream.Identity {
	var w wire.Writer
	w.Raw(vs.m.Pool.Pool[:])
	w.U64(uint64(s.ID))
	w.U64(uint64(max(0, s.Taken.Unix())))
	w.U64(uint64(s.Taken.Nanosecond()))
	sum := sha256.Sum256(w)
	return stream.Identity(sum[:])
}

func putLineage(tx *txn.Tx, id file.VolumeID, s stream.Snapshot) error {
	if s.Origin != stream.ByUser {
		if err := tx.PutProperty(id, originProperty, s.Origin.String()); err != nil {
			return err
		}
	}
	if s.Identity.IsZero() {
		return nil
	}
	text, _ := s.Identity.MarshalText()
	return tx.PutProperty(id, identityProperty, string(text))
}

// Hold notes that a replica needs some of a volume's snapshots, and none of the others.
// It is no user's change.
func (vs *Volumes) Hold(volume file.VolumeID, replica string, ids ...file.VolumeID) error {
	name := holdPrefix + replica[:min(len(replica), maxReplicaName)]
	changes := map[file.VolumeID]string{}
	for _, s := range vs.m.Index.Catalog().Shown(volume) {
		properties, err := vs.m.Index.Properties(s.ID)
		if err != nil {
			return err
		}
		switch held, wanted := properties[name] != "", slices.Contains(ids, s.ID); {
		case wanted && !held:
			changes[s.ID] = "yes"
		case held && !wanted:
			changes[s.ID] = ""
		}
	}
	if len(changes) == 0 {
		return nil
	}
	return vs.m.Update(ownAccord(), func(tx *txn.Tx) error {
		for id, value := range changes {
			if _, living := tx.Catalog().Snapshots[id]; !living {
				continue
			}
			if err := tx.PutProperty(id, name, value); err != nil {
				return err
			}
		}
		return nil
	})
}

// Keep returns a volume's schedule of snapshots.
func (vs *Volumes) Keep(volume file.VolumeID) (retention.Keep, error) {
	properties, err := vs.m.Index.Properties(volume)
	text, set := properties[keepProperty]
	if err != nil || !set {
		return retention.Keep{}, err
	}
	keep, err := retention.Parse(text)
	if err != nil {
		return keep, fmt.Errorf("the volume's schedule: %w", err)
	}
	return keep, nil
}

// SetKeep stores a volume's schedule of snapshots.
func (vs *Volumes) SetKeep(volume file.VolumeID, keep retention.Keep) error {
	return vs.m.Update(txn.Command(), func(tx *txn.Tx) error {
		if err := tx.Catalog().Writable(volume); err != nil {
			return err
		}
		if keep.IsNone() {
			return tx.PutProperty(volume, keepProperty, "")
		}
		return tx.PutProperty(volume, keepProperty, keep.String())
	})
}
