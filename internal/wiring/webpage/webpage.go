package webpage

import (
	"cmp"
	_ "embed"
	"html/template"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
	"loris/logical"
)

var (
	//go:embed page.html
	markup string
	//go:embed page.css
	style string
)

const (
	shownHot   = 10
	shownMoves = 20
	shownLost  = 20 // the others are folded away
)

// page is a report with its charts laid out.
type page struct {
	api.Report
	Style   template.CSS
	Remarks []string

	Protection       []segment
	Lost, FoldedLost []string
	Devices          []deviceBar
	Classes          []string
	TypeBars         []typeBar
	Timelines        []timeline
	Hottest          []hotBar
	Moves            []move
}

// Write draws a report. Times are in the zone of its own.
func Write(w io.Writer, r api.Report) error {
	zone := r.Time.Location()
	t, err := template.New("page").Funcs(template.FuncMap{
		"text":    printable.Text,
		"device":  func(name logical.DeviceName) string { return printable.Text(string(name)) },
		"devices": deviceList,
		"lines":   func(text string) []string { return strings.Split(text, "\n") },
		"size":    printable.Size,
		"count":   humanize.Comma,
		"plural":  plural,
		"share":   printable.Share,
		"plus":    func(a, b int64) int64 { return a + b },
		"date":    func(layout string, t time.Time) string { return t.In(zone).Format(layout) },
		"ago":     func(t time.Time) string { return humanize.RelTime(t, r.Time, "ago", "from now") },
	}).Parse(markup)
	if err != nil {
		return err
	}
	lost := min(len(r.Status.LostFiles), shownLost)
	return t.Execute(w, page{
		Report: r, Style: template.CSS(style), Remarks: r.Status.Remarks(),
		Protection: protection(r.Census), Lost: r.Status.LostFiles[:lost], FoldedLost: r.Status.LostFiles[lost:],
		Devices: deviceBars(r.Status.Devices), Classes: classes(r.Status.Devices), TypeBars: typeBars(r.Types),
		Timelines: timelines(r.Activity, zone), Hottest: hotBars(r.Activity.Hottest), Moves: lastMoves(r),
	})
}

func plural(n int64, noun string) string {
	return humanize.Comma(n) + " " + english.PluralWord(int(min(n, 2)), noun, "")
}

func deviceList(names []logical.DeviceName) string {
	words := make([]string, len(names))
	for i, name := range names {
		words[i] = printable.Text(string(name))
	}
	return cmp.Or(strings.Join(words, ", "), "–")
}

// move has the classes of its ends, where its devices are still in the pool.
type move struct {
	api.Move
	FromClass, ToClass string
}

func lastMoves(r api.Report) (moves []move) {
	classOf := func(names []logical.DeviceName) string {
		for _, d := range r.Status.Devices {
			if slices.Contains(names, d.Name) {
				return d.Class
			}
		}
		return ""
	}
	all := r.Activity.Moves
	for _, m := range slices.Backward(all[max(0, len(all)-shownMoves):]) {
		moves = append(moves, move{m, classOf(m.From), classOf(m.To)})
	}
	return moves
}
