package plugins

import "loris/plugins/internal/plan"

const (
	restingOff  = "the policy is off; set policy=value for moves to resume"
	restingWorn = "moves have written a day's worth to the fastest devices; they resume within a day, or once the setting writes is raised"
)

// Resting returns why the mover rests, or "".
func (e *Engine) Resting() string {
	s, p := e.current()
	if p.off() {
		return restingOff
	}
	if why := e.hindrance(); why != "" {
		return why
	}
	short, why := plan.Pressure(e.pool.Devices(), s.Headroom)
	e.mu.Lock()
	defer e.mu.Unlock()
	if why == "" && short {
		why = e.resting
	}
	if _, writes := e.budget.Allows(s.Limits, e.options.Now()); why == "" && e.worn && writes < e.model.Config().Unit {
		why = restingWorn
	}
	return why
}

// hindrance returns why background moves must wait for the pool, or "".
func (e *Engine) hindrance() string {
	if health, err := e.pool.Health(); err != nil || health.Degraded {
		return "the pool is degraded; moves resume once it is mended"
	}
	for _, d := range e.pool.Devices() {
		if d.Leaving {
			return string(d.Name) + " is leaving the pool; moves resume once it has left"
		}
	}
	return ""
}
