package transfer

import (
	"sync/atomic"
	"time"

	"loris/file"
)

// pace is an amount of work that follows how long requests take.
type pace struct {
	least, most file.Block
	timeout     time.Duration // of a request; zero if there is none
	now         atomic.Int64
}

func newPace(least, first, most file.Block, timeout time.Duration) *pace {
	p := &pace{least: least, most: most, timeout: timeout}
	p.set(first)
	return p
}

func (p *pace) get() file.Block  { return file.Block(p.now.Load()) }
func (p *pace) set(n file.Block) { p.now.Store(int64(min(p.most, max(p.least, n)))) }

// note learns from a request that was made when the pace was at some amount.
func (p *pace) note(amount file.Block, took time.Duration) {
	switch {
	case p.timeout == 0 || took < p.timeout/16:
		p.set(max(p.get(), 2*amount))
	case took > p.timeout/4:
		p.set(min(p.get(), amount/2))
	}
}
