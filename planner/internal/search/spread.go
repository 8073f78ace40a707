package search

import (
	"cmp"
	"slices"

	"loris/planner/internal/model"
)

// Spread gives each dataset its coding, on nodes of its own while they last and then
// on the least shared. It takes nodes in the system's order, and passes over those
// that lack the room. No coding is wider than the system.
func Spread(s *model.System, codings []model.Coding) model.Design {
	return spread(s, codings, indexes(len(s.Nodes)))
}

func indexes(n int) []int {
	list := make([]int, n)
	for i := range list {
		list[i] = i
	}
	return list
}

// spread is [Spread] over some of the nodes.
func spread(s *model.System, codings []model.Coding, nodes []int) model.Design {
	design := make(model.Design, len(codings))
	used, tenants := make([]float64, len(s.Nodes)), make([]int, len(s.Nodes))
	for d, c := range codings {
		share := c.Share(s.Datasets[d].Size)
		order := slices.Clone(nodes)
		slices.SortStableFunc(order, func(a, b int) int {
			return cmp.Or(cmp.Compare(model.Excess(used[a]+share, s.Nodes[a].Capacity), model.Excess(used[b]+share, s.Nodes[b].Capacity)),
				tenants[a]-tenants[b])
		})
		design[d] = model.Placement{M: c.M, N: c.N}
		for _, i := range order[:c.L] {
			design[d].Nodes.Flip(i)
			used[i] += share
			tenants[i]++
		}
	}
	return design
}
