package cache

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"loris/file"
)

func TestUsesComeByStretchWithinASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		got := make(chan []file.Use, 10)
		b, old, fresh := newBacking(t), fileID(0), fileID(1)
		b.seed(old, 600)
		c := b.open(Options{Sessions: func(file.Session) {}, Uses: func(uses []file.Use) { got <- uses }})
		synctest.Wait()
		apply(t, c, create(fresh))
		op := file.Begin(c)
		op.Write(fresh, 0, make([]byte, 9000))
		must(t, op.Commit())
		synctest.Wait()

		stamps(t, c, old, 240, 250)
		stamps(t, c, old, 260, 270) // it overtakes the next one
		stamps(t, c, old, 250, 260)
		must(t, c.Read(old, 590, write(old, 0, 1, 0).Blocks, file.Internal))
		apply(t, c, write(old, 512, 513, 7))
		time.Sleep(deliveryInterval)
		const size, block = 600 * file.BlockSize, file.BlockSize
		want := []file.Use{
			{File: old, Size: size, Read: file.Traffic{Requests: 2, Bytes: 16 * block, Seeks: 1}, Touched: 1 << 15},
			{File: old, Start: 256, Size: size, Read: file.Traffic{Requests: 2, Bytes: 14 * block}, Touched: 1},
			{File: old, Start: 512, Size: size, Write: file.Traffic{Requests: 1, Bytes: block, Seeks: 1}, Touched: 1},
		}
		uses := <-got
		if uses[0].Fetched.Count == 0 || uses[2].Fetched.Count != 0 {
			t.Errorf("the fetches are amiss in %+v", uses)
		}
		for i := range uses {
			uses[i].Fetched = file.Fetches{}
		}
		if !slices.Equal(uses, want) {
			t.Errorf("got the uses\n%+v, want\n%+v", uses, want)
		}
	})
}

func TestUsesHaveABound(t *testing.T) {
	gate, delivered := make(chan struct{}), 0
	c := openVoid(t, Options{Size: minSize, Sessions: func(file.Session) {}, Uses: func(uses []file.Use) {
		<-gate
		delivered += len(uses)
	}})
	limit := c.limits.sessions
	for n := range 10 * limit {
		stamps(t, c, fileID(n), 0, 1)
	}
	close(gate)
	c.EndSessions()
	if delivered < limit || delivered > 2*limit {
		t.Errorf("%d uses were delivered from a table of %d", delivered, limit)
	}
}
