package naming_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"loris/file"
	"loris/internal/lib/retention"
	"loris/internal/wiring/server/backup"
	"loris/naming"
)

func (s *side) setKeep(text string) {
	keep, err := retention.Parse(text)
	s.Must(err)
	s.Must(s.Pool.History().SetKeep(s.home().ID, keep))
}

// tend does what the daemon does once an hour.
func (s *side) tend(now time.Time) {
	s.T.Helper()
	_, err := s.store().TakeScheduled(s.T.Context(), s.home().ID, now)
	s.Must(err)
	expired, err := s.store().Expired(s.home().ID, now)
	s.Must(err)
	if len(expired) > 0 {
		s.Must(s.Pool.History().Expire(backup.IDs(expired)...))
	}
}

func (s *side) hasSnapshots(want ...string) {
	s.T.Helper()
	if got := backup.Names(s.snapshots()); !slices.Equal(got, want) {
		s.T.Fatalf("the snapshots are\n%q, not\n%q", got, want)
	}
}

func january(year, day, hour int) time.Time {
	return time.Date(year, time.January, day, hour, 0, 0, 0, time.UTC)
}

func TestAYearOfScheduledSnapshots(t *testing.T) {
	s := newSource(t, 64)
	s.setKeep("hourly=2,daily=3,weekly=2,monthly=4")
	diary := s.make(naming.Root, "diary", regular)
	s.snapshot("auto-2020.01.01-00.00.00") // a user's, whatever its name
	work := func(now time.Time) {
		s.Must(s.driver().Write(diary, 0, []byte(now.String())))
		s.tend(now)
	}
	for day := january(2027, 1, 0); day.Year() == 2027; day = day.AddDate(0, 0, 1) {
		if day.Month() == time.October || day.Month() == time.November && day.Day() < 4 {
			continue // the machine is off
		}
		work(day.Add(9 * time.Hour))
		s.tend(day.Add(10 * time.Hour))
		switch day.YearDay() {
		case 10:
			s.Must(s.Pool.History().Hold(s.home().ID, "vault/home", s.snapshots()[len(s.snapshots())-1].ID))
		case 100:
			work(january(1970, 1, 0))
		case 200:
			work(january(2038, 1, 0))
		case 365:
			work(day.Add(11 * time.Hour))
			work(day.Add(12 * time.Hour))
		}
	}
	s.hasSnapshots("auto-2020.01.01-00.00.00", "auto-2027.01.10-09.00.00",
		"auto-2027.08.01-09.00.00", "auto-2027.09.01-09.00.00", "auto-2027.11.04-09.00.00", "auto-2027.12.01-09.00.00",
		"auto-2027.12.20-09.00.00", "auto-2027.12.27-09.00.00",
		"auto-2027.12.29-09.00.00", "auto-2027.12.30-09.00.00", "auto-2027.12.31-09.00.00",
		"auto-2027.12.31-11.00.00", "auto-2027.12.31-12.00.00")
	s.Check()
}

func TestAnUnchangedVolumeIsLeftAlone(t *testing.T) {
	s := newSource(t, 64, 64)
	s.setKeep("hourly=5")
	n := s.write(naming.Root, "read", noise(100))
	s.tend(january(2027, 1, 0))
	s.Must(s.driver().Access(n))
	s.Must(s.Pool.Checkpoint())
	writes := s.Writes()
	for hour := range 48 {
		s.tend(january(2027, 1, hour))
	}
	s.hasSnapshots("auto-2027.01.01-00.00.00")
	if s.Writes() != writes {
		t.Errorf("the disks took %d writes", s.Writes()-writes)
	}
}

func TestAScheduleIsNoUsersChange(t *testing.T) {
	s := newSource(t, 64, 64)
	s.setKeep("hourly=1")
	s.tend(january(2027, 1, 0))
	s.write(naming.Root, "last", noise(100))
	s.Reopen(1)
	before := s.Pool.Generation()
	s.tend(january(2027, 1, 1))
	s.Must(s.Pool.History().Hold(s.home().ID, "vault/home", s.snapshots()[0].ID))
	s.hasSnapshots("auto-2027.01.01-01.00.00")
	if s.Pool.Generation() != before {
		t.Errorf("the generation has gone from %d to %d", before, s.Pool.Generation())
	}
	// So the half that a user has written to wins, and the two are not refused.
	s.Reopen(0)
	written := s.write(naming.Root, "written", noise(100))
	s.Reopen()
	if s.state(s.home().ID)[written] == nil {
		t.Error("the user's file is gone")
	}
}

func TestAReplicaKeepsByItsOwnSchedule(t *testing.T) {
	s, replica := newSource(t, 64), newSide(t, 64)
	s.setKeep("hourly=9")
	var base file.VolumeID
	for hour := range 6 {
		s.write(naming.Root, time.Duration(hour).String(), nil)
		if hour == 1 {
			s.snapshot("mine")
		} else {
			s.tend(january(2027, 1, hour))
		}
		next := s.snapshots()[hour].ID
		s.Must(replica.receive(bytes.NewReader(s.stream(next, base)), false))
		replica.setKeep("daily=1")
		replica.tend(january(2027, 1, hour).Add(time.Minute))
		base = next
	}
	replica.hasSnapshots("auto-2027.01.01-00.00.00", "mine", "auto-2027.01.01-05.00.00")
	// The base of the next increment stays, although the replica has a newer snapshot.
	replica.write(naming.Root, "local", nil)
	replica.tend(january(2027, 2, 0))
	replica.hasSnapshots("mine", "auto-2027.01.01-05.00.00", "auto-2027.01.02-00.00.00")
}
