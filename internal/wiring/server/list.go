package server

import (
	"context"

	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

//nolint:unparam // The list of handlers sets the signature.
func listMounts(_ context.Context, s *stack, _ api.ListMounts, _ control.Watcher) (served []api.ServedMount, err error) {
	for _, m := range s.mounts.served() {
		if point := m.point(); point != "" {
			served = append(served, api.ServedMount{Dir: point, Attached: true})
		} else if !m.ended() {
			served = append(served, api.ServedMount{Dir: m.dir, Attached: false})
		}
	}
	return served, nil
}
