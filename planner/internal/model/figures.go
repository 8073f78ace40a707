package model

// Figures are what a design delivers. The tags are their names in a utility
// expression. Availabilities and utilisations are shares of 1.
type Figures struct {
	Cost    float64 `expr:"cost"`
	Power   float64 `expr:"power"`
	CapUsed float64 `expr:"cap_used"`
	CapUtil float64 `expr:"cap_util"`

	Datasets  []*DatasetFigures  `expr:"datasets"`
	Workloads []*WorkloadFigures `expr:"workloads"`
	Nodes     []*NodeFigures     `expr:"nodes"` // those in use
	Clients   []*ClientFigures   `expr:"clients"`
}

// DatasetFigures are a dataset's.
type DatasetFigures struct {
	Name   string  `expr:"name"`
	Size   float64 `expr:"size"`
	M      int     `expr:"m"`
	N      int     `expr:"n"`
	L      int     `expr:"l"`
	Blowup float64 `expr:"blowup"`
	Avail  float64 `expr:"avail"`
	Nines  float64 `expr:"nines"`
	AFR    float64 `expr:"afr"`
	MTTF   float64 `expr:"mttf"` // hours
	// SpaceCost is the price of the part of the nodes that it uses up.
	SpaceCost float64 `expr:"space_cost"`
}

// WorkloadFigures are a workload's. Avail, Nines and AFR are those of its dataset.
type WorkloadFigures struct {
	Name      string  `expr:"name"`
	Client    string  `expr:"client"`
	Dataset   string  `expr:"dataset"`
	IOPS      float64 `expr:"iops"`
	Bandwidth float64 `expr:"bandwidth"`
	Latency   float64 `expr:"latency"`
	Demand    float64 `expr:"demand"` // requests a second, over busy and idle times
	Avail     float64 `expr:"avail"`
	Nines     float64 `expr:"nines"`
	AFR       float64 `expr:"afr"`
}

// NodeFigures are a node's. It has no name in an expression, since the solver
// takes equal nodes for interchangeable.
type NodeFigures struct {
	Name     string  `expr:"-"`
	Capacity float64 `expr:"capacity"`
	Cost     float64 `expr:"cost"`
	Power    float64 `expr:"power"`
	CapUsed  float64 `expr:"cap_used"`
	CapUtil  float64 `expr:"cap_util"`
	DiskUtil float64 `expr:"disk_util"`
	NetUtil  float64 `expr:"net_util"`
}

// ClientFigures are a client's.
type ClientFigures struct {
	Name    string  `expr:"name"`
	CPUUtil float64 `expr:"cpu_util"`
	NetUtil float64 `expr:"net_util"`
}

// Total sets the system's figures from those of its nodes.
func (f *Figures) Total() {
	capacity := 0.0
	f.Cost, f.Power, f.CapUsed = 0, 0, 0
	for _, n := range f.Nodes {
		n.CapUtil = n.CapUsed / n.Capacity
		f.Cost, f.Power, f.CapUsed, capacity = f.Cost+n.Cost, f.Power+n.Power, f.CapUsed+n.CapUsed, capacity+n.Capacity
	}
	f.CapUtil = f.CapUsed / capacity
}

// Excess returns by how much an amount passes a limit, apart from rounding.
func Excess(amount, limit float64) float64 {
	if amount <= limit*(1+1e-12) {
		return 0
	}
	return amount - limit
}

// Overfill returns the bytes that do not fit on their nodes.
func (f *Figures) Overfill() (bytes float64) {
	for _, n := range f.Nodes {
		bytes += Excess(n.CapUsed, n.Capacity)
	}
	return bytes
}
