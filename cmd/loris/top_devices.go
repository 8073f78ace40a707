package main

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"loris/internal/lib/printable"
	"loris/internal/wiring/api"
)

// deviceRows describes the devices of a view. Their rates are those since an earlier look, or,
// if before is empty, since the pool was opened.
func deviceRows(v view, before []api.DeviceTraffic) [][]string {
	rows := [][]string{{"DEVICE", "STATE", "CLASS", "TIER", "SIZE", "FULL", "CACHED", "READS/S", "READ", "WRITTEN", "LATENCY", "IDLE"}}
	for _, d := range v.Devices {
		now, then := trafficOf(v.Traffic, d), trafficOf(before, d)
		if then.Seconds >= now.Seconds || then.Reads > now.Reads { // the pool has been opened again
			then = api.DeviceTraffic{}
		}
		seconds := max(now.Seconds-then.Seconds, 1e-3)
		rate := func(bytes int64) string { return printable.Size(int64(float64(bytes)/seconds)) + "/s" }
		latency, idle := "-", "-"
		if reads := now.Reads - then.Reads; reads > 0 {
			latency = fmt.Sprintf("%.2f ms", 1000*(now.ReadSeconds-then.ReadSeconds)/float64(reads))
		}
		if now.Idle != nil {
			idle = (time.Duration(*now.Idle) * time.Second).String()
		}
		rows = append(rows, []string{
			string(d.Name), string(d.State), d.Class, strconv.Itoa(d.Tier), printable.Size(d.Size), printable.Share(d.Used, d.Size), printable.Size(d.Cached),
			fmt.Sprintf("%.0f", float64(now.Reads-then.Reads)/seconds), rate(now.ReadBytes - then.ReadBytes), rate(now.WrittenBytes - then.WrittenBytes),
			latency, idle,
		})
	}
	return rows
}

func trafficOf(all []api.DeviceTraffic, d api.DeviceStatus) api.DeviceTraffic {
	if i := slices.IndexFunc(all, func(t api.DeviceTraffic) bool { return t.Device == d.Name }); i >= 0 {
		return all[i]
	}
	return api.DeviceTraffic{}
}
