package cache

import (
	"time"

	"loris/file"
)

const touchBlocks = file.UseBlocks / 16

// stretch names what a [file.Use] is about.
type stretch struct {
	file  file.ID
	start file.Block
}

// useTable adds up the traffic of a bounded number of stretches between two
// deliveries. The cache's lock guards it.
type useTable struct {
	deliver func([]file.Use)
	limit   int
	list    []file.Use
	places  map[stretch]int
}

// noteUse counts a request in the stretches that it covers.
func (t *sessionTable) noteUse(s *session, asked file.Span, seeks int64, write bool) {
	if t.uses.deliver == nil || t.deliver == nil {
		return
	}
	asked.End = min(asked.End, file.BlocksFor(s.Size))
	if seeks < 0 {
		// The request that overtook this one was no seek after all.
		if u := t.uses.find(stretch{s.File, asked.End - asked.End%file.UseBlocks}); u != nil {
			direction(u, write).Seeks = max(0, direction(u, write).Seeks+seeks)
		}
	}
	for at := asked.Start; at < asked.End; seeks = 0 {
		start := at - at%file.UseBlocks
		end := min(asked.End, start+file.UseBlocks)
		u := t.use(stretch{s.File, start})
		if u != nil {
			count(direction(u, write), (end - at).Bytes(), max(0, seeks))
			u.Size = s.Size
			u.Touched |= uint16(2<<((end-1-start)/touchBlocks) - 1<<((at-start)/touchBlocks))
		}
		at = end
	}
}

// noteFetch counts a read from below, in the stretch where it begins.
func (t *sessionTable) noteFetch(e *entry, part file.Span, took time.Duration) {
	if u := t.uses.find(stretch{e.id, part.Start - part.Start%file.UseBlocks}); u != nil {
		u.Fetched = file.Fetches{Count: u.Fetched.Count + 1, Bytes: u.Fetched.Bytes + part.Len().Bytes(), Time: u.Fetched.Time + took}
	}
}

func direction(u *file.Use, write bool) *file.Traffic {
	if write {
		return &u.Write
	}
	return &u.Read
}

// use returns a stretch's entry, or nil if there is no room for it.
func (t *sessionTable) use(s stretch) *file.Use {
	uses := &t.uses
	if u := uses.find(s); u != nil || len(uses.list) >= uses.limit {
		return u
	}
	if uses.places == nil {
		uses.places = map[stretch]int{}
	}
	uses.places[s], uses.list = len(uses.list), append(uses.list, file.Use{File: s.file, Start: s.start})
	if len(uses.list) == uses.limit/2 {
		signal(t.wake)
	}
	return &uses.list[len(uses.list)-1]
}

func (t *useTable) find(s stretch) *file.Use {
	if n := len(t.list); n > 0 && t.list[n-1].File == s.file && t.list[n-1].Start == s.start {
		return &t.list[n-1]
	}
	if i, found := t.places[s]; found {
		return &t.list[i]
	}
	return nil
}

func (t *useTable) take() []file.Use {
	list := t.list
	t.list = nil
	clear(t.places)
	return list
}
