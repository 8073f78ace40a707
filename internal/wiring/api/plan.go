package api

import (
	"loris/planner"
)

// Survey tells the planner what is known of a pool.
type Survey struct{}

// Needs implements [Command].
func (Survey) Needs() Needs { return Needs{Tiering: true} }

func (Survey) answeredBy(planner.Pool) {}
