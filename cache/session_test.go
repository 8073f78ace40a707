package cache

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
)

// inbox collects sessions.
type inbox struct {
	mu       sync.Mutex
	sessions []file.Session
}

func (in *inbox) put(s file.Session) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.sessions = append(in.sessions, s)
}

// expect compares the sessions since the last call, apart from their times.
func (in *inbox) expect(t *testing.T, want ...file.Session) {
	t.Helper()
	in.mu.Lock()
	defer in.mu.Unlock()
	for i := range in.sessions {
		in.sessions[i].Start, in.sessions[i].End = time.Time{}, time.Time{}
	}
	if !slices.Equal(in.sessions, want) {
		t.Errorf("got sessions\n%+v, want\n%+v", in.sessions, want)
	}
	in.sessions = nil
}

func TestSeeks(t *testing.T) {
	for _, test := range []struct {
		name     string
		requests []file.Block
		seeks    int64
	}{
		{"InOrder", []file.Block{5, 6, 7, 8}, 1},
		{"Overtaking", []file.Block{0, 2, 1, 3, 6, 5, 4, 7}, 1},
		{"FirstOvertaken", []file.Block{1, 0, 2}, 1},
		{"ThreeStreams", []file.Block{0, 50, 90, 1, 51, 91, 92, 2, 52}, 3},
		{"Random", []file.Block{9, 3, 70, 20, 40, 11}, 6},
		{"Backwards", []file.Block{9, 8, 7, 6}, 4},
		{"StreamAmongRandom", []file.Block{0, 90, 70, 1, 50, 30, 2, 80, 60, 3, 40, 20, 4}, 9},
	} {
		var p pattern
		var seeks int64
		for _, n := range test.requests {
			_, change := p.note(span(n*32, (n+1)*32))
			seeks += change
		}
		if seeks != test.seeks {
			t.Errorf("%s: got %d seeks, want %d", test.name, seeks, test.seeks)
		}
	}
}

func TestSessionsCountWhatProgramsAsk(t *testing.T) {
	var in inbox
	b, log, old, unused, empty := newBacking(t), fileID(0), fileID(1), fileID(2), fileID(3)
	b.seed(old, 200)
	b.seed(unused, 1)
	c := b.open(Options{Sessions: in.put})
	apply(t, c, create(log), create(empty))
	for n := range int64(10) {
		op := file.Begin(c)
		op.Write(log, n*1000, slices.Repeat([]byte{1}, 1000))
		must(t, op.Commit())
	}
	op := file.Begin(c)
	op.Truncate(log, 9000)
	must(t, op.Commit())
	for at := range file.Block(10) {
		stamps(t, c, old, at*4, at*4+4)
	}
	stamps(t, c, old, 199, 203)
	must(t, c.Read(unused, 0, write(unused, 0, 1, 0).Blocks, file.Internal))
	apply(t, c, remove(unused))
	c.EndSessions()
	in.expect(t,
		file.Session{File: unused, Size: file.BlockSize, Deleted: true},
		file.Session{File: log, Size: 9000, Created: true, Write: file.Traffic{Requests: 10, Bytes: 10000, Seeks: 1}},
		file.Session{File: old, Size: 200 * file.BlockSize, Read: file.Traffic{Requests: 11, Bytes: 41 * file.BlockSize, Seeks: 2}},
	)
}

func TestSessionsEndInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var in inbox
		var looks atomic.Int64
		b, id := newBacking(t), fileID(0)
		b.seed(id, 1)
		c := b.open(Options{Sessions: in.put, Now: func() time.Time {
			looks.Add(1)
			return time.Now()
		}})
		reads := func(n int64) file.Session {
			return file.Session{File: id, Size: file.BlockSize, Read: file.Traffic{Requests: n, Bytes: n * file.BlockSize, Seeks: 1}}
		}
		for range maxAge/(20*time.Second) + 2 {
			stamps(t, c, id, 0, 1)
			time.Sleep(20 * time.Second)
		}
		in.expect(t, reads(15))
		time.Sleep(idleTimeout)
		in.expect(t, reads(2))

		b.takeCalls()
		before := looks.Load()
		time.Sleep(time.Hour)
		b.expectCalls(map[string]int{})
		if looks.Load() != before {
			t.Error("the idle cache looked at the clock")
		}

		stamps(t, c, id, 0, 1)
		must(t, c.Close())
		in.expect(t, reads(1))
	})
}

func TestSlowReceiverHoldsUpNobody(t *testing.T) {
	gate, delivered := make(chan struct{}), 0
	c := openVoid(t, Options{Size: minSize, Sessions: func(file.Session) {
		<-gate
		delivered++
	}})
	limit := c.limits.sessions
	for n := range 10 * limit {
		stamps(t, c, fileID(n), 0, 1)
	}
	close(gate)
	c.EndSessions()
	if delivered < 2*limit || delivered > 3*limit {
		t.Errorf("%d sessions were delivered from a table and queue of %d each", delivered, limit)
	}
}
