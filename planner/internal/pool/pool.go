package pool

import (
	"math"

	"loris/planner/internal/model"
)

// Pool is what is known of a pool.
type Pool struct {
	Name    string
	Devices []Device
	Volumes []Volume
}

// Device is a device and its measurements.
type Device struct {
	Name, Class string
	Size, Used  int64
	Speeds      Speeds
}

// Speeds are what a probe found.
type Speeds struct {
	SequentialRead, SequentialWrite float64 // bytes a second
	RandomRead, RandomWrite         float64 // 4 KiB requests a second
}

// Volume is a volume, its policy and its use.
type Volume struct {
	Name           string
	Level          Level
	Tier           string
	Stripe, Stored int64
	Use            Use
}

// Use is what programs asked of some files, over some seconds.
type Use struct {
	Read, Write Traffic
	Seconds     float64
}

// Traffic counts the requests of one direction.
type Traffic struct{ Requests, Bytes, Seeks float64 }

// Requests returns the number of reads and writes.
func (u Use) Requests() float64 { return u.Read.Requests + u.Write.Requests }

// Shape returns the mean size of a request, and the shares that seek and that read.
// There must be some requests.
func (u Use) Shape() (size, random, read float64) {
	n := u.Requests()
	return max(1, (u.Read.Bytes+u.Write.Bytes)/n), min(1, (u.Read.Seeks+u.Write.Seeks)/n), u.Read.Requests / n
}

// Links returns a model of reading and one of writing that give the speeds.
func (s Speeds) Links() (read, write model.Link) {
	link := func(sequential, random float64) model.Link {
		sequential, random = max(sequential, 1), max(random, 1e-3)
		return model.Link{Latency: max(0, 1/random-4096/sequential), Bandwidth: sequential}
	}
	return link(s.SequentialRead, s.RandomRead), link(s.SequentialWrite, s.RandomWrite)
}

// Class is what is assumed of a class of devices.
type Class struct {
	Name           string
	Rank           int // the fastest has the lowest
	Rented         bool
	model.Hardware // of one terabyte
}

// Classes lists the classes, the fastest first.
func Classes() []Class {
	return []Class{
		{"ssd", 0, false, model.Hardware{Cost: 80, Power: 3, AFR: 0.01, Avail: 0.9999, Disk: model.Link{Latency: 65e-6, Bandwidth: 480e6}}},
		{"hdd", 1, false, model.Hardware{Cost: 20, Power: 7, AFR: 0.015, Avail: 0.9999, Disk: model.Link{Latency: 9e-3, Bandwidth: 150e6}}},
		{"remote", 2, true, model.Hardware{Cost: 250, AFR: 0.001, Avail: 0.999, Disk: model.Link{Latency: 50e-3, Bandwidth: 40e6}}},
	}
}

// ClassOf returns the class that has a name, or else that of disks.
func ClassOf(name string) (Class, bool) {
	for _, c := range Classes() {
		if c.Name == name {
			return c, true
		}
	}
	return Classes()[1], false
}

// Node is a device as the models see it. Its Disk is for reading.
type Node struct {
	model.Node
	Class Class
	Write model.Link
}

// Candidate is a device that could be bought, up to Count times.
type Candidate struct {
	Node
	Count int
}

// Load is a volume as the models see it.
type Load struct {
	Volume
	Size     float64
	Workload model.Workload
	Demand   float64 // requests a second, over busy and idle times
}

// Case is all that goes into advice on a pool.
type Case struct {
	Nodes      []Node
	Candidates []Candidate
	Loads      []Load
	Budget     float64 // for candidates
}

const (
	// outstanding is the depth of queue at which a volume's speed is stated.
	outstanding = 8
	// A history that is shorter than this counts as all the use of that long, so that
	// one busy minute is not taken for a busy year.
	shortestHistory = 24 * 3600
	smallestVolume  = 4096
)

// Assume fills in the defaults.
func (p Pool) Assume() Case {
	c := Case{Budget: math.Inf(1)}
	// Clones, compression and files' own policies can make the volumes take less than
	// their levels say, and snapshots more. The devices have the truth.
	var used, expected float64
	for _, d := range p.Devices {
		used += float64(d.Used)
	}
	for _, v := range p.Volumes {
		expected += float64(v.Stored) * float64(v.Level.Width()) / float64(v.Level.Data)
	}
	shrink, besides := min(1, max(1, used)/max(1, expected)), max(0, 1-expected/max(1, used))
	for _, d := range p.Devices {
		class, _ := ClassOf(d.Class)
		n := Node{Node: model.Node{Name: d.Name, Hardware: class.Hardware}, Class: class}
		n.Capacity = max(1, float64(d.Size)-besides*float64(d.Used))
		n.Cost *= n.Capacity / 1e12
		n.Disk, n.Write = d.Speeds.Links()
		c.Nodes = append(c.Nodes, n)
	}
	for _, v := range p.Volumes {
		l := Load{Volume: v, Size: max(math.Floor(shrink*float64(v.Stored)), smallestVolume)}
		// A volume that has not been seen in use is taken to be gone through once a year.
		w := model.Workload{Name: v.Name, Outstanding: outstanding, IOSize: 128 << 10, Random: 0.25, Read: 0.7}
		l.Demand = l.Size / w.IOSize / model.Year
		if n := v.Use.Requests(); n > 0 {
			w.IOSize, w.Random, w.Read = v.Use.Shape()
			l.Demand = n / max(v.Use.Seconds, shortestHistory)
		}
		l.Workload = w
		c.Loads = append(c.Loads, l)
	}
	return c
}
