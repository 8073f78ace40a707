package value

const (
	// burstSteps is how far a burst is followed.
	burstSteps = 24
	// burstMemory is about how many bursts the forecast rests on.
	burstMemory = 512
	// burstDoubt is how many bursts are supposed to have ended at each step, on top
	// of those that did. So a few long ones prove nothing.
	burstDoubt = 4
)

// forecast learns how bursts go on. A burst is a run of uses of one unit, each with
// a seek, that begins on a slow device and has no long gap. Its uses are its steps.
//
// Bursts count from their beginning, so those still under way make the forecast
// cautious, and a scan undoes it at once.
type forecast struct {
	reached   [burstSteps]float64 // bursts that got as far as each step
	seeks     [burstSteps]float64 // that they made at that step
	turnovers [burstSteps]float64 // that passed before it
}

func (f *forecast) note(step int, seeks, turnovers float64) {
	if step >= burstSteps {
		return
	}
	f.reached[step]++
	f.seeks[step] += min(seeks, burstSteps)
	if step > 0 {
		f.turnovers[step] += turnovers
	}
	if f.reached[0] >= 2*burstMemory {
		for i := range f.reached {
			f.reached[i], f.seeks[i], f.turnovers[i] = f.reached[i]/2, f.seeks[i]/2, f.turnovers[i]/2
		}
	}
}

// gap returns the mean turnovers between a burst's first two steps.
func (f *forecast) gap() float64 { return f.turnovers[1] / max(1, f.reached[1]) }

// promises reports whether moving a unit after some steps beats both waiting and
// never moving it. This is optimal stopping, by induction from the last step.
func (f *forecast) promises(steps int, cost, rent float64) bool {
	var ahead, best, waiting float64
	for next := burstSteps - 1; next >= min(steps, burstSteps/2); next-- {
		before := max(f.reached[next-1], f.reached[next]) + burstDoubt
		goesOn := f.reached[next] / before
		ahead, waiting = (f.seeks[next]-rent*f.turnovers[next])/before+goesOn*ahead, goesOn*best
		best = max(ahead-cost, waiting)
	}
	return ahead-cost > waiting
}
