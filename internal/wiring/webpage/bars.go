package webpage

import (
	"fmt"
	"slices"

	"loris/internal/wiring/api"
	"loris/logical"
	"loris/physical"
)

// share is a part of a chart's width or height. It prints as SVG wants it.
type share float64

func (s share) String() string { return fmt.Sprintf("%.2f%%", 100*s) }

func fraction(part, whole int64) share {
	if whole <= 0 {
		return 0
	}
	return min(1, max(0, share(part)/share(whole)))
}

// thinnest keeps a small amount from looking like none.
const thinnest share = 0.004

// segment is a part of a bar. Its kind is a class of the style sheet.
type segment struct {
	Kind     string
	Bytes    int64
	X, Width share
}

// stack lays parts end to end, in a bar whose full width stands for some bytes.
func stack(full int64, parts ...segment) (bar []segment) {
	parts = slices.DeleteFunc(parts, func(s segment) bool { return s.Bytes <= 0 })
	var x share
	for i, s := range parts {
		s.X, s.Width = x, min(max(thinnest, fraction(s.Bytes, full)), 1-x-thinnest*share(len(parts)-1-i))
		x, bar = x+s.Width, append(bar, s)
	}
	return bar
}

func protection(s api.Census) []segment {
	return stack(s.Protected+s.Unprotected.Bytes+s.Weakened.Bytes, segment{Kind: "good", Bytes: s.Protected},
		segment{Kind: "warn", Bytes: s.Unprotected.Bytes}, segment{Kind: "bad", Bytes: s.Weakened.Bytes})
}

type deviceBar struct {
	api.DeviceStatus
	Bar    []segment
	Errors int64
}

// deviceBars show how full each device is. To one scale, an SSD would vanish beside a disk.
func deviceBars(devices []api.DeviceStatus) (bars []deviceBar) {
	for _, d := range devices {
		used := segment{Kind: d.Class, Bytes: d.Used}
		if d.State != logical.Online {
			used.Kind = "away"
		}
		bars = append(bars, deviceBar{d, stack(d.Size, used), d.ReadErrors + d.WriteErrors + d.ChecksumErrors})
	}
	return bars
}

// classes returns those that some devices have, the fastest first.
func classes(devices []api.DeviceStatus) (names []string) {
	for class := physical.SSD; class <= physical.Remote; class++ {
		if slices.ContainsFunc(devices, func(d api.DeviceStatus) bool { return d.Class == class.String() }) {
			names = append(names, class.String())
		}
	}
	return names
}

type typeBar struct {
	api.TypeSpace
	Bar []segment
}

func typeBars(types []api.TypeSpace) (bars []typeBar) {
	for _, t := range types {
		var parts []segment
		for class := physical.SSD; class <= physical.Remote; class++ {
			parts = append(parts, segment{Kind: class.String(), Bytes: t.Classes[class.String()]})
		}
		bars = append(bars, typeBar{t, stack(types[0].Bytes, parts...)})
	}
	return bars
}

type hotBar struct {
	Path                      string
	Seeks, Traffic, Hot, Fast int64
	SeeksWidth, TrafficWidth  share
}

func hotBars(files []api.HotFile) (bars []hotBar) {
	var seeks, traffic int64
	for _, f := range files[:min(len(files), shownHot)] {
		b := hotBar{Path: f.Path, Seeks: int64(f.Seeks + 0.5), Traffic: int64(f.Bytes), Hot: f.Hot, Fast: f.Fast}
		bars, seeks, traffic = append(bars, b), max(seeks, b.Seeks), max(traffic, b.Traffic)
	}
	for i, b := range bars {
		bars[i].SeeksWidth, bars[i].TrafficWidth = fraction(b.Seeks, seeks), fraction(b.Traffic, traffic)
	}
	return bars
}
