package retention

import "time"

// period is a length of time for which one snapshot stands.
type period int

const (
	hour period = iota
	day
	week
	month
	periods
)

func periodNames() []string { return []string{"hourly", "daily", "weekly", "monthly"} }

// number counts the periods up to the one that holds a time, in a time zone. Weeks begin
// on Monday. The hour that is repeated at the end of summer time counts twice.
func (p period) number(t time.Time, zone *time.Location) int64 {
	const hourSeconds, daySeconds, daysFromMonday = 3600, 24 * 3600, 3 // 1970 began on a Thursday
	t = t.In(zone)
	_, offset := t.Zone()
	days := floorDiv(t.Unix()+int64(offset), daySeconds)
	switch p {
	case hour:
		return floorDiv(t.Unix()+int64(offset%hourSeconds), hourSeconds)
	case day:
		return days
	case week:
		return floorDiv(days+daysFromMonday, 7)
	}
	return int64(t.Year())*12 + int64(t.Month())
}

func floorDiv(a, b int64) int64 {
	if a%b < 0 {
		return a/b - 1
	}
	return a / b
}

// SameHour reports whether two times lie in the same hour, in the time zone of the first.
func SameHour(a, b time.Time) bool {
	return hour.number(a, a.Location()) == hour.number(b, a.Location())
}

// Name returns the name of a snapshot that Loris takes by itself. It is in UTC, which
// is how Samba reads it.
func Name(taken time.Time) string { return taken.UTC().Format("auto-2006.01.02-15.04.05") }
