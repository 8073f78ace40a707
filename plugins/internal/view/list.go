package view

import (
	"slices"
	"time"

	"loris/file"
)

// gap is a range of file numbers that could not be listed.
type gap struct {
	from  file.ID
	end   file.Number // the first number after it
	found time.Time
}

// List implements [plan.Pool]. It leaves out the files whose part of the index cannot be
// read, and goes on after them.
func (p *Pool) List(from file.ID, limit int) ([]file.ID, error) {
	var ids []file.ID
	step := limit
	for len(ids) < limit {
		from = p.afterGaps(from)
		if from.Number > file.MaxNumber {
			break
		}
		asked := min(step, limit-len(ids))
		page, err := p.Source.List(from, asked)
		ids = append(ids, page...)
		switch {
		case err != nil && !IsDamage(err):
			return nil, err
		case err == nil && len(page) < asked:
			return ids, nil
		case len(page) > 0:
			from = page[len(page)-1].Next()
		case asked > 1:
			step = asked / 2 // the damage may lie behind some readable files
		default:
			p.noteGap(from, p.endOfGap(from), err)
			step = limit
		}
	}
	return ids, nil
}

// endOfGap returns the next number from which files can be listed, given an ID from which
// they cannot. It doubles its stride and then bisects, so it needs few reads of the damage.
func (p *Pool) endOfGap(from file.ID) file.Number {
	readable := func(n file.Number) bool {
		if n > file.MaxNumber {
			return true
		}
		ids, err := p.Source.List(file.ID{Volume: from.Volume, Number: n}, 1)
		return err == nil || len(ids) > 0
	}
	bad, good := from.Number, from.Number+1
	for !readable(good) {
		bad, good = good, good+2*(good-bad)
	}
	for good-bad > 1 {
		middle := bad + (good-bad)/2
		if readable(middle) {
			good = middle
		} else {
			bad = middle
		}
	}
	return good
}

func (p *Pool) noteGap(from file.ID, end file.Number, cause error) {
	p.log.Warn("tiering passes over files that cannot be listed", "from", from, "cause", cause)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.gaps = slices.DeleteFunc(p.gaps, func(g gap) bool { return !p.recent(g.found) })
	if len(p.gaps) == maxDamaged {
		p.gaps = slices.Delete(p.gaps, 0, 1)
	}
	p.gaps = append(p.gaps, gap{from, end, p.now()})
}

// afterGaps returns the first ID from one on that lies in no recent gap.
func (p *Pool) afterGaps(id file.ID) file.ID {
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		i := slices.IndexFunc(p.gaps, func(g gap) bool {
			return g.from.Volume == id.Volume && g.from.Number <= id.Number && id.Number < g.end && p.recent(g.found)
		})
		if i < 0 {
			return id
		}
		id.Number = p.gaps[i].end
	}
}
