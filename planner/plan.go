package planner

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"loris/planner/internal/model"
	"loris/planner/internal/planfile"
	"loris/planner/internal/search"
)

// ErrRequest marks an error in what was asked of a file, and not in the file.
var ErrRequest = errors.New("cannot use")

// Plan is a design, and how it was arrived at.
type Plan struct {
	Design
	// Solver is "exhaustive", "genetic", or "none" for a design that was given.
	Solver    string   `json:"solver"`
	Designs   int      `json:"designs"` // that were scored
	RunnersUp []Design `json:"runners_up"`
}

// Design is a way to store some datasets, and what it delivers.
type Design struct {
	Utility   float64    `json:"utility"`
	Cost      float64    `json:"cost"`
	Power     float64    `json:"power"` // watts
	Used      float64    `json:"used"`  // of the nodes' capacity
	Datasets  []Dataset  `json:"datasets"`
	Workloads []Workload `json:"workloads"`
	Breaches  []string   `json:"breaches"` // the limits that it passes
}

// Dataset is coded in N fragments, of which any M restore it, over L nodes.
type Dataset struct {
	Name  string   `json:"name"`
	M     int      `json:"m"`
	N     int      `json:"n"`
	L     int      `json:"l"`
	Nodes []string `json:"nodes"`
	Avail float64  `json:"avail"`
	AFR   float64  `json:"afr"` // losses in a year
}

// Workload is the performance that a workload gets.
type Workload struct {
	Name      string  `json:"name"`
	IOPS      float64 `json:"iops"`
	Bandwidth float64 `json:"bandwidth"`
	Latency   float64 `json:"latency"`
}

// Solve finds the best design for the system that a plan file describes.
func Solve(ctx context.Context, file io.Reader, seed uint64) (Plan, error) {
	system, worth, err := planfile.Read(file)
	if err != nil {
		return Plan{}, err
	}
	problem := search.Problem{System: system, Utility: worth}
	result, err := problem.Solve(ctx, seed)
	if err != nil {
		return Plan{}, err
	}
	var designs []Design
	for _, rated := range result.Best {
		designs = append(designs, describe(problem, rated))
	}
	plan := Plan{Design: designs[0], Solver: "genetic", Designs: result.Designs, RunnersUp: designs[1:]}
	if result.Exhaustive {
		plan.Solver = "exhaustive"
	}
	return plan, nil
}

// Evaluate scores one design, feasible or not. That is M/N/L for all the datasets,
// or a list with one for each. They get nodes of their own while those last.
func Evaluate(file io.Reader, design string) (Plan, error) {
	system, worth, err := planfile.Read(file)
	if err != nil {
		return Plan{}, err
	}
	codings, err := parseCodings(design, len(system.Datasets), len(system.Nodes))
	if err != nil {
		return Plan{}, err
	}
	problem := search.Problem{System: system, Utility: worth}
	rated, err := problem.Rate(search.Spread(system, codings))
	if err != nil {
		return Plan{}, err
	}
	if math.IsInf(rated.Utility, -1) {
		return Plan{}, worth.ErrWorthless()
	}
	return Plan{Design: describe(problem, rated), Solver: "none", Designs: 1, RunnersUp: []Design{}}, nil
}

func parseCodings(text string, datasets, nodes int) (codings []model.Coding, err error) {
	for word := range strings.SplitSeq(text, ",") {
		var numbers []int
		for part := range strings.SplitSeq(word, "/") {
			n, _ := strconv.Atoi(strings.TrimSpace(part)) // what is no number is out of range
			numbers = append(numbers, n)
		}
		if len(numbers) != 3 || numbers[0] < 1 || !slices.IsSorted(numbers) {
			return nil, fmt.Errorf("%w the design %q: write M/N/L, such as 1/2/4, where 1 <= M <= N <= L", ErrRequest, word)
		}
		if numbers[2] > nodes {
			return nil, fmt.Errorf("the design %s needs %d nodes, and there are %d: narrow it, or add nodes", word, numbers[2], nodes)
		}
		codings = append(codings, model.Coding{M: numbers[0], N: numbers[1], L: numbers[2]})
	}
	if len(codings) == 1 {
		codings = slices.Repeat(codings, datasets)
	}
	if len(codings) != datasets {
		return nil, fmt.Errorf("%w %d codings for %d datasets: give one for all, or one for each", ErrRequest, len(codings), datasets)
	}
	return codings, nil
}

func describe(problem search.Problem, rated search.Rated) Design {
	design := newDesign(rated.Utility, rated.Figures, func(dataset int) (names []string) {
		for i := range rated.Design[dataset].Nodes.All() {
			names = append(names, problem.System.Nodes[i].Name)
		}
		return names
	})
	design.Breaches = append(design.Breaches, problem.Breaches(rated.Figures)...)
	return design
}

func newDesign(utility float64, f *model.Figures, nodes func(dataset int) []string) Design {
	design := Design{Utility: utility, Cost: f.Cost, Power: f.Power, Used: math.Round(f.CapUsed), Workloads: []Workload{}, Breaches: []string{}}
	for i, d := range f.Datasets {
		design.Datasets = append(design.Datasets, Dataset{d.Name, d.M, d.N, d.L, nodes(i), d.Avail, d.AFR})
	}
	for _, w := range f.Workloads {
		design.Workloads = append(design.Workloads, Workload{w.Name, w.IOPS, w.Bandwidth, w.Latency})
	}
	return design
}
