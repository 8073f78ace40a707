package naming_test

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"testing"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/internal/testrig/simpool"
	"loris/internal/wiring/server/backup"
	"loris/logical"
	"loris/naming"
)

// side is a pool on simulated disks, with a volume named home.
type side struct {
	*simpool.Rig
	notes []string
}

func newSide(t testing.TB, mib ...int) *side {
	return &side{Rig: simpool.New(t, simpool.Config{}, []string{"none", "mirror"}[min(len(mib)-1, 1)], simpool.Mixed(mib...)...)}
}

// newSource is newSide, and makes the volume.
func newSource(t testing.TB, mib ...int) *side {
	s := newSide(t, mib...)
	v, err := s.Pool.CreateVolume("home", file.Policy{}, 0)
	s.Must(err)
	s.Must(naming.Format(s.Cache, v.ID, 0, 0))
	s.Must(s.Pool.Checkpoint())
	return s
}

func (*side) Progress(_, _ int64) {}
func (s *side) Note(text string)  { s.notes = append(s.notes, text) }

func (s *side) store() backup.Store   { return backup.Store{Pool: s.Pool, Cache: s.Cache} }
func (s *side) driver() naming.Driver { return naming.NewDriver(s.Cache, s.home().ID) }

// home returns the volume, or zero if users see none.
func (s *side) home() logical.Volume {
	for _, v := range s.Pool.Volumes() {
		if v.Name == "home" {
			return v
		}
	}
	return logical.Volume{}
}

func (s *side) snapshots() []backup.Snapshot {
	all, err := s.store().Snapshots(s.home().ID)
	s.Must(err)
	return all
}

func (s *side) snapshot(name string) file.VolumeID {
	s.T.Helper()
	snapshot, err := s.Pool.CreateSnapshot(s.home().ID, name)
	s.Must(err)
	return snapshot.ID
}

func (s *side) make(folder file.Number, name string, kind uint32) file.Number {
	s.T.Helper()
	n, err := s.driver().Make(folder, name, kind)
	s.Must(err)
	return n
}

// state reads a volume or a snapshot as users see it, and checks its structures.
func (s *side) state(id file.VolumeID) naming.State {
	s.T.Helper()
	if id == 0 {
		return nil
	}
	id = s.Pool.History().Shown(id)
	s.Must(naming.Check(s.Cache, id, s.Must))
	state, err := naming.ReadState(s.Cache, id)
	s.Must(err)
	return state
}

func (s *side) expect(what string, id file.VolumeID, want naming.State) {
	s.T.Helper()
	got := s.state(id)
	for n, f := range want {
		if !reflect.DeepEqual(got[n], f) {
			s.T.Fatalf("%s: file %d is\n%.2000v, not\n%.2000v", what, n, got[n], f)
		}
	}
	if len(got) != len(want) {
		s.T.Fatalf("%s has %d files, not %d", what, len(got), len(want))
	}
}

func (s *side) stream(snapshot, base file.VolumeID) []byte {
	s.T.Helper()
	var out bytes.Buffer
	s.Must(s.store().Send(s.T.Context(), stream.NewWriter(&out), snapshot, base, stream.Position{}, s))
	return out.Bytes()
}

func (s *side) receive(input io.Reader, force bool) error {
	in := stream.NewReader(input)
	h, err := in.Begin()
	if err != nil {
		return err
	}
	r, err := s.store().Plan(s.T.Context(), "home", h, force, s)
	if err == nil {
		err = r.Begin()
	}
	if err == nil {
		err = r.Apply(s.T.Context(), in)
	}
	if err != nil {
		return err
	}
	return r.Commit()
}

func (s *side) take(input []byte) {
	s.T.Helper()
	s.Must(s.receive(bytes.NewReader(input), false))
}

func isRefusal(err error) bool { return errors.As(err, new(backup.Refusal)) }

// layOutAnew applies changed policies, frees what was destroyed, and merges extents.
func (s *side) layOutAnew() {
	s.Must(s.Pool.Settle(s.T.Context()))
	s.Must(s.Pool.Tidy(s.T.Context()))
}
