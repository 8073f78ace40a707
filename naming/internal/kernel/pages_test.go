package kernel

import (
	"testing"
	"testing/synctest"

	"loris/file"
)

// A page that is taken for whole is dropped without a probe, and so must not be locked.
func TestWhichLastPagesAreWhole(t *testing.T) {
	for _, c := range []struct {
		start, end, offset int64
		whole              bool
	}{
		{0, page, 0, true}, {7, 3 * page, 2 * page, true},
		{7, page, 0, false}, {0, 7, 0, false}, {0, page + 1, page, false}, {page + 7, page + 9, page, false},
	} {
		offset, whole := Extent{Start: c.start, End: c.end}.lastPage(page)
		if offset != c.offset || whole != c.whole {
			t.Errorf("%+v gives %d and %v", c, offset, whole)
		}
	}
}

func TestAwaitWaitsOnlyForEarlierRequestsAboutItsFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, returned := newRequestTable(), make(chan struct{})
		earlier := table.begin(16)
		table.begin(17)
		go func() {
			table.await(func(n file.Number) bool { return n == 16 })
			close(returned)
		}()
		synctest.Wait()
		table.begin(16)
		select {
		case <-returned:
			t.Error("await returned before the request had ended")
		default:
		}
		table.end(earlier)
		<-returned
	})
}
