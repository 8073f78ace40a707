package planfile

import (
	"io"
	"slices"
	"strings"

	"loris/planner/internal/input"
	"loris/planner/internal/pool"
	"loris/planner/internal/utility"
)

// The limits on what a pool may buy.
const (
	maxCandidates = 16
	maxCopies     = 16 // of each
)

// Amend reads a file that overrides what is assumed of a pool, and offers devices to
// buy. The utility is nil if the file has none.
func Amend(r io.Reader, c *pool.Case) (*utility.Function, error) {
	d, err := parse(r)
	if err != nil {
		return nil, err
	}
	worth, err := readTop(d.sections[0], &c.Budget)
	if err != nil {
		return nil, err
	}
	a := amendment{Case: c, volumes: register{kind: "volume"}, candidates: register{kind: "candidate"}}
	for _, l := range c.Loads {
		a.volumes.names = append(a.volumes.names, l.Name)
	}
	for _, s := range d.sections[1:] {
		switch s.kind {
		case "node":
			err = a.node(s)
		case "dataset":
			err = a.dataset(s)
		case "workload":
			err = a.workload(s)
		default:
			err = input.Errorf(s.line, "a pool's programs run on its own machine: remove the %s", s.title())
		}
		if err != nil {
			return nil, err
		}
	}
	return worth, nil
}

type amendment struct {
	*pool.Case
	volumes, candidates register
}

// node overrides a device or a class of devices, or else offers a candidate.
func (a *amendment) node(s *section) error {
	name, _ := s.find("name")
	_, sized := s.find("capacity")
	is := func(other string) bool { return strings.EqualFold(strings.TrimSpace(name.value), other) }
	single := slices.ContainsFunc(a.Nodes, func(n pool.Node) bool { return is(n.Name) })
	var names []string
	found := false
	for i := range a.Nodes {
		n := &a.Nodes[i]
		if names = append(names, n.Name); is(n.Name) || !single && !sized && is(n.Class.Name) {
			if err := readNode(s, n, []field{text("name", new(string))}); err != nil {
				return err
			}
			found = true
		}
	}
	switch {
	case found:
		return nil
	case sized || name.value == "":
		return a.candidate(s)
	}
	return input.Errorf(name.line, "the pool has no device or class %s: use one of %s, or add a capacity and a cost to offer a new device",
		input.Quote(name.value), strings.Join(names, ", "))
}

// readNode applies a section to a node. A stated speed is for writing too.
func readNode(s *section, n *pool.Node, more []field, required ...string) error {
	err := s.read(slices.Concat(more, diskFields(&n.Hardware), netFields(&n.Net)), required...)
	if _, ok := s.find("disk_bandwidth"); ok {
		n.Write.Bandwidth = n.Disk.Bandwidth
	}
	if _, ok := s.find("disk_latency"); ok {
		n.Write.Latency = n.Disk.Latency
	}
	return err
}

func (a *amendment) candidate(s *section) error {
	e, stated := s.find("class")
	class, known := pool.ClassOf(input.Fold(e.value))
	if stated && !known {
		return input.Errorf(e.line, "class: %s is not ssd, hdd or remote", input.Quote(e.value))
	}
	c := pool.Candidate{Node: pool.Node{Class: class, Write: class.Disk}, Count: 1}
	c.Hardware = class.Hardware
	fields := []field{text("name", &c.Name), text("class", new(string)), count("count", &c.Count, 0, maxCopies)}
	if err := readNode(s, &c.Node, fields, "name", "capacity", "cost"); err != nil {
		return err
	}
	if !stated && c.Disk.Latency < 1e-3 { // no disk turns that fast
		c.Class, _ = pool.ClassOf("ssd")
	}
	a.Candidates = append(a.Candidates, c)
	return a.candidates.add(c.Name, s, maxCandidates)
}

// load returns the volume that a section's key names.
func (a *amendment) load(s *section, key string) (*pool.Load, error) {
	e, ok := s.find(key)
	if !ok {
		return nil, input.Errorf(s.line, "%s lacks %s: add it, with the name of a volume", s.title(), key)
	}
	var i int
	if err := a.volumes.reference(key, &i).store(e); err != nil {
		return nil, input.Errorf(e.line, "%s: %w", key, err)
	}
	return &a.Loads[i], nil
}

func (a *amendment) dataset(s *section) error {
	l, err := a.load(s, "name")
	if err != nil {
		return err
	}
	return s.read([]field{text("name", new(string)), quantity("size", &l.Size, input.Size, positive())}, "size")
}

func (a *amendment) workload(s *section) error {
	l, err := a.load(s, "dataset")
	if err != nil {
		return err
	}
	fields := []field{text("name", &l.Workload.Name), text("dataset", new(string)), quantity("demand", &l.Demand, input.Number, nonNegative())}
	return s.read(append(fields, loadFields(&l.Workload)...))
}
