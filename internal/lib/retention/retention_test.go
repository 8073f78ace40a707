package retention

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	_ "time/tzdata"

	"loris/file"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"hourly=24,daily=7,weekly=4,monthly=12": "hourly=24,daily=7,weekly=4,monthly=12",
		" Monthly = 012 , HOURLY=1 ":            "hourly=1,monthly=12",
		"daily=0":                               "none",
		" None ":                                "none",
	} {
		if keep, err := Parse(text); err != nil || keep.String() != want {
			t.Errorf("%q gives %v, %v", text, keep, err)
		}
	}
	for _, text := range []string{"", "24", "yearly=1", "daily", "daily=-1", "daily=1.5", "daily=10001", "daily=1,daily=2", "none,daily=1", "daily=1,"} {
		if _, err := Parse(text); !errors.Is(err, file.ErrInvalid) {
			t.Errorf("%q gives %v", text, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("hourly=24, daily=7")
	f.Fuzz(func(t *testing.T, text string) {
		keep, _ := Parse(text)
		if again, err := Parse(keep.String()); err != nil || again != keep {
			t.Errorf("%q gives %v, and then %v, %v", text, keep, again, err)
		}
	})
}

// volume is a volume under a daemon that looks at it once an hour.
type volume struct {
	keep    Keep
	taken   []time.Time
	ever    []time.Time
	changed bool
}

func (v *volume) tend(now time.Time) {
	if v.changed && v.keep.Due(v.taken, now) {
		v.taken, v.ever, v.changed = append(v.taken, now), append(v.ever, now), false
	}
	for _, i := range slices.Backward(v.keep.Expired(v.taken, now)) {
		v.taken = slices.Delete(v.taken, i, i+1)
	}
}

// work runs for some hours in which the volume keeps changing, and returns their end.
func (v *volume) work(from time.Time, hours int) time.Time {
	for range hours {
		v.changed = true
		v.tend(from)
		from = from.Add(time.Hour)
	}
	return from
}

// wanted returns the first snapshot of each of the last periods, by the calendar.
func wanted(keep Keep, ever []time.Time) []time.Time {
	labels := []func(time.Time) [3]int{
		func(t time.Time) [3]int { return [3]int{int(t.Unix() - int64(60*t.Minute()+t.Second()))} },
		func(t time.Time) [3]int { return [3]int{t.Year(), t.YearDay()} },
		func(t time.Time) [3]int { year, week := t.ISOWeek(); return [3]int{year, week} },
		func(t time.Time) [3]int { return [3]int{t.Year(), int(t.Month())} },
	}
	all := []time.Time{ever[len(ever)-1]}
	for p, label := range labels {
		firsts := slices.CompactFunc(slices.Clone(ever), func(a, b time.Time) bool { return label(a) == label(b) })
		all = append(all, firsts[max(0, len(firsts)-keep[p]):]...)
	}
	slices.SortFunc(all, time.Time.Compare)
	return slices.Compact(all)
}

func zone(t *testing.T, name string) *time.Location {
	t.Helper()
	zone, err := time.LoadLocation(name)
	if err != nil {
		t.Fatal(err)
	}
	return zone
}

func TestAYearWithDowntimeAndIdleness(t *testing.T) {
	for seed, name := range []string{"Europe/Amsterdam", "Asia/Kolkata", "America/St_Johns"} {
		rng := rand.New(rand.NewPCG(uint64(seed), 0))
		v := &volume{keep: Keep{24, 7, 4, 12}}
		now := time.Date(2027, 1, 1, 9, 41, 0, 0, zone(t, name))
		for end := now.AddDate(1, 2, 0); now.Before(end); {
			now = v.work(now, 30+rng.IntN(300))
			if want := wanted(v.keep, v.ever); !slices.Equal(v.taken, want) {
				t.Fatalf("%s, at %v: kept\n%v, want\n%v", name, now, v.taken, want)
			}
			before := len(v.ever)
			for range rng.IntN(50) { // idle
				v.tend(now)
				now = now.Add(time.Hour)
			}
			if len(v.ever) != before {
				t.Fatalf("%s, at %v: an idle volume got a snapshot", name, now)
			}
			now = now.Add(time.Duration(rng.IntN(3*24*60)) * time.Minute) // down
		}
	}
}

func TestAYearInWhichTheClockJumps(t *testing.T) {
	jumps := []time.Duration{-56 * 365 * 24 * time.Hour, 10 * 365 * 24 * time.Hour, -3 * time.Hour, 90 * 24 * time.Hour, -40 * 24 * time.Hour}
	v := &volume{keep: Keep{24, 7, 4, 12}}
	now := v.work(time.Date(2027, 1, 1, 0, 0, 0, 0, zone(t, "Europe/Amsterdam")), 400*24)
	// A short jump forward looks like downtime, and so like one more period.
	allButOldest := Keep{23, 6, 3, 11}
	right := slices.Clone(v.ever)
	for i := range 25 {
		// A boot without a battery: the clock is wrong for a while, and is then set.
		before, wrong := slices.Clone(v.taken), now.Add(jumps[i%len(jumps)])
		v.work(wrong, 1)
		if !slices.Contains(v.taken, wrong) {
			t.Fatalf("no snapshot was taken at %v", wrong)
		}
		for _, old := range before {
			if !slices.Contains(v.taken, old) && slices.Contains(wanted(allButOldest, right), old) {
				t.Fatalf("the jump from %v to %v dropped %v", now, wrong, old)
			}
		}
		from := len(v.ever)
		now = v.work(now, 15*24)
		right = append(right, v.ever[from:]...)
		for _, want := range wanted(allButOldest, right) {
			if !slices.Contains(v.taken, want) {
				t.Fatalf("at %v, %v is missing", now, want)
			}
		}
	}
	from := len(v.ever)
	v.work(now, 400*24)
	if want := wanted(v.keep, append(right, v.ever[from:]...)); !slices.Equal(v.taken, want) {
		t.Fatalf("a year after the last jump: kept\n%v, want\n%v", v.taken, want)
	}
}

func TestALeapOfYearsDropsNothing(t *testing.T) {
	for _, years := range []int{-50, 50} {
		v := &volume{keep: Keep{3, 3, 3, 3}}
		now := v.work(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC), 200*24)
		before := slices.Clone(v.taken)
		v.work(now.AddDate(years, 0, 0), 1)
		if !slices.Equal(v.taken[:len(v.taken)-1], before) {
			t.Errorf("%d years: kept\n%v of\n%v", years, v.taken, before)
		}
	}
}

func TestNoneTakesAndDropsNothing(t *testing.T) {
	now := time.Now()
	if taken := []time.Time{now.AddDate(-1, 0, 0), now.AddDate(0, -1, 0)}; (Keep{}).Due(taken, now) || len(Keep{}.Expired(taken, now)) > 0 {
		t.Error("it acts")
	}
}

func TestNamesAreInUTC(t *testing.T) {
	if name := Name(time.Date(2027, 7, 1, 1, 2, 3, 0, zone(t, "Europe/Amsterdam"))); name != "auto-2027.06.30-23.02.03" {
		t.Error(name)
	}
}
