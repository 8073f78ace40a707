package planfile

import (
	"errors"
	"fmt"
	"io"
	"math"

	"loris/planner/internal/input"
	"loris/planner/internal/model"
	"loris/planner/internal/utility"
)

const (
	maxWorkloads   = 512 // and clients
	maxOutstanding = 100_000
)

// Read reads a file that describes a whole system.
func Read(r io.Reader) (*model.System, *utility.Function, error) {
	d, err := parse(r)
	if err != nil {
		return nil, nil, err
	}
	p := plan{
		System: model.System{Budget: math.Inf(1)},
		nodes:  register{kind: "node"}, clients: register{kind: "client"},
		datasets: register{kind: "dataset"}, workloads: register{kind: "workload"},
	}
	if p.utility, err = readTop(d.sections[0], &p.Budget); err != nil {
		return nil, nil, err
	}
	readers := []func(*section) error{p.node, p.client, p.dataset, p.workload}
	for i, kind := range kinds() {
		for _, s := range d.all(kind) {
			if err := readers[i](s); err != nil {
				return nil, nil, err
			}
		}
	}
	switch {
	case p.utility == nil:
		err = errors.New(`there is no utility: above the first table, add a line such as utility = "sum(workloads, .iops) - cost"`)
	case len(p.Nodes) == 0:
		err = errors.New("there is nowhere to store data: add a [[node]]")
	case len(p.Datasets) == 0:
		err = errors.New("there is no data to store: add a [[dataset]]")
	}
	return &p.System, p.utility, err
}

// readTop reads the budget and the utility, which is nil if there is none.
func readTop(s *section, budget *float64) (*utility.Function, error) {
	err := s.read([]field{text("utility", new(string)), quantity("budget", budget, input.Number, nonNegative())})
	if e, ok := s.find("utility"); ok && err == nil {
		return utility.Compile(e.value, e.valueLine)
	}
	return nil, err
}

type plan struct {
	model.System
	utility                             *utility.Function
	nodes, clients, datasets, workloads register
}

func netFields(net *model.Link) []field {
	return []field{
		quantity("net_bandwidth", &net.Bandwidth, input.Rate, positive()),
		quantity("net_latency", &net.Latency, input.Seconds, nonNegative()),
	}
}

func diskFields(h *model.Hardware) []field {
	return []field{
		quantity("capacity", &h.Capacity, input.Size, positive()),
		quantity("cost", &h.Cost, input.Number, nonNegative()),
		quantity("power", &h.Power, input.Watts, nonNegative()),
		quantity("afr", &h.AFR, input.Number, share()),
		quantity("avail", &h.Avail, input.Number, share()),
		quantity("disk_bandwidth", &h.Disk.Bandwidth, input.Rate, positive()),
		quantity("disk_latency", &h.Disk.Latency, input.Seconds, nonNegative()),
	}
}

// numbered returns the names of some equal nodes.
func numbered(name string, copies int) (names []string) {
	if copies == 1 {
		return []string{name}
	}
	for i := range copies {
		names = append(names, fmt.Sprintf("%s-%d", name, i+1))
	}
	return names
}

func (p *plan) node(s *section) error {
	var n model.Node
	copies := 1
	fields := append([]field{text("name", &n.Name), count("count", &copies, 0, model.MaxSet)}, diskFields(&n.Hardware)...)
	required := []string{"name", "capacity", "afr", "avail", "disk_bandwidth", "disk_latency"}
	// A node that is free by oversight would win every comparison.
	for _, key := range []string{"cost", "power"} {
		if p.utility != nil && p.utility.Uses(key) || key == "cost" && !math.IsInf(p.Budget, 1) {
			required = append(required, key)
		}
	}
	if err := s.read(append(fields, netFields(&n.Net)...), required...); err != nil {
		return err
	}
	for _, name := range numbered(n.Name, copies) {
		if err := p.nodes.add(name, s, model.MaxSet); err != nil {
			return err
		}
		p.Nodes = append(p.Nodes, model.Node{Name: name, Hardware: n.Hardware})
	}
	return nil
}

func (p *plan) client(s *section) error {
	var c model.Client
	fields := []field{text("name", &c.Name), quantity("cpu", &c.CPU, input.Seconds, nonNegative())}
	if err := s.read(append(fields, netFields(&c.Net)...), "name"); err != nil {
		return err
	}
	p.Clients = append(p.Clients, c)
	return p.clients.add(c.Name, s, maxWorkloads)
}

func (p *plan) dataset(s *section) error {
	var d model.Dataset
	if err := s.read([]field{text("name", &d.Name), quantity("size", &d.Size, input.Size, positive())}, "name", "size"); err != nil {
		return err
	}
	p.Datasets = append(p.Datasets, d)
	return p.datasets.add(d.Name, s, model.MaxSet)
}

func loadFields(w *model.Workload) []field {
	return []field{
		quantity("io_size", &w.IOSize, input.Size, positive()),
		count("outstanding", &w.Outstanding, 1, maxOutstanding),
		quantity("think", &w.Think, input.Seconds, nonNegative()),
		quantity("random", &w.Random, input.Number, share()),
		quantity("read", &w.Read, input.Number, share()),
	}
}

func (p *plan) workload(s *section) error {
	w := model.Workload{Outstanding: 1}
	fields := []field{text("name", &w.Name), p.clients.reference("client", &w.Client), p.datasets.reference("dataset", &w.Dataset)}
	if err := s.read(append(fields, loadFields(&w)...), "name", "client", "dataset", "io_size", "random", "read"); err != nil {
		return err
	}
	p.Workloads = append(p.Workloads, w)
	return p.workloads.add(w.Name, s, maxWorkloads)
}
