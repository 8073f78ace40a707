package planner_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"loris/file"
	"loris/planner"
)

const terabyte = 1e12

func disk(name string) planner.Device {
	return planner.Device{Name: name, Class: "hdd", Size: 8 * terabyte, Speeds: planner.Speeds{SequentialRead: 150e6, SequentialWrite: 150e6, RandomRead: 100, RandomWrite: 100}}
}

func flash(name string) planner.Device {
	return planner.Device{Name: name, Class: "ssd", Size: terabyte, Speeds: planner.Speeds{SequentialRead: 500e6, SequentialWrite: 500e6, RandomRead: 14000, RandomWrite: 14000}}
}

func disks(count int) (list []planner.Device) {
	for i := range count {
		list = append(list, disk(fmt.Sprint("d", i)))
	}
	return list
}

func volume(name string, stored int64, use planner.Use) planner.Volume {
	return planner.Volume{Name: name, Level: planner.Level{Data: 1}, Tier: "auto", Stripe: 128 << 10, Stored: stored, Use: use}
}

// tank returns a pool whose devices hold what its volumes say.
func tank(devices []planner.Device, volumes ...planner.Volume) planner.Pool {
	for _, v := range volumes {
		devices[0].Used += v.Stored * int64(v.Level.Width()) / int64(v.Level.Data)
	}
	return planner.Pool{Name: "tank", Devices: devices, Volumes: volumes}
}

func advise(t *testing.T, p planner.Pool, text string) planner.Advice {
	t.Helper()
	a := must(planner.Advise(t.Context(), p, strings.NewReader(text)))
	for _, v := range a.Volumes {
		for _, o := range append(v.RunnersUp, v.Option) {
			if raid, err := file.ParseRAID(o.RAID); err != nil || raid.String() != o.RAID || raid.Width() > len(a.Devices) || o.Utility > a.Utility {
				t.Errorf("%s is offered %+v: %v", v.Name, o, err)
			}
		}
	}
	encodes(t, a)
	return a
}

func films() planner.Use {
	return planner.Use{Read: planner.Traffic{Requests: 1e4, Bytes: 1e10, Seeks: 10}, Seconds: 86400}
}

func database() planner.Use {
	traffic := planner.Traffic{Requests: 1e6, Bytes: 8192e6, Seeks: 1e6}
	return planner.Use{Read: traffic, Write: traffic, Seconds: 86400}
}

func TestEachVolumeGetsTheLevelThatSuitsIt(t *testing.T) {
	a := advise(t, tank(disks(6), volume("films", 20*terabyte, films()), volume("db", 1e11, database())), "")
	if want := []string{"loris volume set tank/films raid=parity:4+2", "loris volume set tank/db raid=mirror"}; !slices.Equal(a.Commands, want) {
		t.Errorf("the commands are %q", a.Commands)
	}
	near(t, "the films' usable space", a.Volumes[0].Usable, (48*terabyte-2e11)*4/6, 1e-9)
	near(t, "the database's usable space", a.Volumes[1].Usable, (48-30)*terabyte/2, 1e-9)
	if !slices.ContainsFunc(a.Volumes[0].RunnersUp, func(o planner.Option) bool { return o.RAID == "none" && o.AFR > 0.08 }) {
		t.Errorf("the present level is not among %+v", a.Volumes[0].RunnersUp)
	}
}

func TestTheFiguresOfAMirror(t *testing.T) {
	reads := planner.Use{Read: planner.Traffic{Requests: 1, Bytes: 4096, Seeks: 1}}
	v := advise(t, tank([]planner.Device{disk("slow"), flash("fast")}, volume("main", 75e9, reads)), "").Volumes[0]
	repairs := 8766 / (48 + 75e9/7.5e6/3600)
	near(t, "the loss rate", v.AFR, 2*0.015*0.015/(3*0.015+repairs), 1e-9)
	near(t, "the usable space", v.Usable, terabyte, 1e-9)
	near(t, "the speed, which is that of the faster copy,", v.IOPS, 14000, 1e-9)
}

func TestRedundancyIsGivenUpOnlyWhereItDoesNotFit(t *testing.T) {
	for want, p := range map[string]planner.Pool{
		"mirror":     tank(disks(2), volume("main", 1<<20, database())),
		"parity:2+1": tank(disks(3), volume("main", 15*terabyte, database())),
		"none":       tank(disks(1), volume("main", 0, planner.Use{})),
	} {
		if got := advise(t, p, "").Volumes[0].RAID; got != want {
			t.Errorf("got %s, not %s", got, want)
		}
	}
}

func TestALevelThatStrandsSpaceIsNotRecommended(t *testing.T) {
	for _, stored := range []int64{0, 1e9, terabyte} {
		if v := advise(t, tank(append(disks(3), flash("ssd")), volume("main", stored, planner.Use{})), "").Volumes[0]; v.Usable < 12*terabyte {
			t.Errorf("got %+v", v)
		}
	}
}

func TestTheDevicesSayWhatTheVolumesReallyTake(t *testing.T) {
	clones := tank(disks(2), volume("main", 100*terabyte, films()))
	clones.Volumes[0].Level.Spare, clones.Devices[0].Used, clones.Devices[1].Used = 1, 2*terabyte, 2*terabyte
	near(t, "the size of many clones", advise(t, clones, "").Volumes[0].Size, 2*terabyte, 1e-9)
	snapshots := clones
	snapshots.Volumes[0].Stored = terabyte / 2
	near(t, "the room beside snapshots", advise(t, snapshots, "").Volumes[0].Usable, 6.5*terabyte, 1e-9)
}

func TestAFileOverridesTheDefaults(t *testing.T) {
	p := tank(disks(4), volume("main", terabyte, films()))
	if a := advise(t, p, "[[node]]\nname = 'HDD'\nafr = 0.3\n[[node]]\nname = 'd1'\ncost = 7"); a.Datasets[0].N-a.Datasets[0].M < 2 || a.Devices[1].Cost != 7 {
		t.Errorf("on failing disks, got %+v", a)
	}
	if a := advise(t, p, "[[workload]]\ndataset = 'main'\nio_size = '4K'\nrandom = 1\nread = 0\ndemand = 50"); a.Volumes[0].RAID != "mirror" {
		t.Errorf("for random writes, got %+v", a.Volumes)
	}
	if a := advise(t, p, "utility = '-datasets[0].afr'"); a.Volumes[0].RAID != "mirror:4" {
		t.Errorf("for safety alone, got %+v", a.Volumes)
	}
}

func TestDevicesAreBoughtWhenTheyPay(t *testing.T) {
	const offer = "[[node]]\nname = 'dear'\ncapacity = '8TB'\ncost = 900\n[[node]]\nname = 'cheap'\ncount = 3\ncapacity = '8TB'\ncost = 150\n"
	if a := advise(t, tank(disks(3), volume("main", terabyte, films())), offer); a.Cost != 0 || len(a.Devices) != 3 {
		t.Errorf("a pool with room buys %+v", a.Devices)
	}
	lone := tank(disks(1), volume("main", terabyte, films()))
	want := []string{"loris device add tank PATH", "loris volume set tank/main raid=mirror"}
	if a := advise(t, lone, offer); a.Cost != 150 || !a.Devices[1].Buy || !slices.Equal(a.Commands, want) {
		t.Errorf("a lone disk gets %+v", a)
	}
	if a := advise(t, lone, "budget = 100\n"+offer); a.Cost != 0 {
		t.Errorf("the budget is passed: %+v", a)
	}
	const growth = "[[dataset]]\nname = 'main'\nsize = '20TB'\n"
	if a := advise(t, lone, offer+growth); a.Cost != 450 || a.Volumes[0].RAID != "parity:3+1" {
		t.Errorf("a growing volume gets %+v", a)
	}
	for phrase, text := range map[string]string{
		"capacity is the limit": growth, "the budget is the limit": "budget = 200\n" + offer + growth,
		`line 2: the pool has no device or class "d9": use one of d0`: "[[node]]\nname = 'd9'\nafr = 0.1",
		`line 2: name: there is no volume named "mian"`:               "[[dataset]]\nname = 'mian'",
		`line 1: [[node]] lacks cost`:                                 "[[node]]\nname = 'new'\ncapacity = '1T'",
		`line 2: class: "tape" is not`:                                "[[node]]\nclass = 'tape'\ncapacity = '1T'",
	} {
		_, err := planner.Advise(t.Context(), lone, strings.NewReader(text))
		refused(t, err, phrase)
	}
}

func FuzzAmendments(f *testing.F) {
	f.Add("budget = 9\n[[node]]\nname = 'x'\ncapacity = '1T'\ncost = 1\n[[dataset]]\nname = 'main'\nsize = '3T'\n[[workload]]\ndataset = 'main'\nread = 1")
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := planner.Advise(t.Context(), tank(disks(2), volume("main", terabyte, films())), strings.NewReader(text)); err == nil {
			encodes(t, a)
		}
	})
}

func BenchmarkAdviceOnALargePool(b *testing.B) {
	var volumes []planner.Volume
	for i := range 200 {
		volumes = append(volumes, volume(fmt.Sprint("v", i), int64(i+1)*1e9, []planner.Use{films(), database()}[i%2]))
	}
	p := tank(disks(24), volumes...)
	for b.Loop() {
		must(planner.Advise(b.Context(), p, nil))
	}
}
