package model

// Year is 8,766 hours.
const Year = 8766 * 3600

// System is what there is to build with, and what it must carry.
type System struct {
	Nodes     []Node
	Clients   []Client
	Datasets  []Dataset
	Workloads []Workload
	Budget    float64 // infinite if there is none
}

// Link is a disk or a network port.
type Link struct {
	Latency   float64
	Bandwidth float64 // bytes a second; zero for no limit
}

// Transfer returns the time that some bytes take, without the latency.
func (l Link) Transfer(bytes float64) float64 {
	if l.Bandwidth == 0 {
		return 0
	}
	return bytes / l.Bandwidth
}

// Hardware is all that matters of a node. Nodes that have the same can swap places.
type Hardware struct {
	Capacity, Cost, Power, AFR, Avail float64
	Disk, Net                         Link
}

// Node is a place to store data.
type Node struct {
	Name string
	Hardware
}

// Client is a machine that runs workloads.
type Client struct {
	Name string
	CPU  float64 // for each request
	Net  Link
}

// Dataset is data that is coded and placed as one.
type Dataset struct {
	Name string
	Size float64
}

// Workload is a closed loop of requests from a client to a dataset.
type Workload struct {
	Name            string
	Client, Dataset int // indexes in the system
	IOSize, Think   float64
	Outstanding     int
	Random, Read    float64 // shares of the requests
}

// Kinds returns the indexes of the nodes, grouped by their hardware.
func (s *System) Kinds() (kinds [][]int) {
	index := map[Hardware]int{}
	for i, n := range s.Nodes {
		if _, known := index[n.Hardware]; !known {
			index[n.Hardware] = len(kinds)
			kinds = append(kinds, nil)
		}
		kinds[index[n.Hardware]] = append(kinds[index[n.Hardware]], i)
	}
	return kinds
}
