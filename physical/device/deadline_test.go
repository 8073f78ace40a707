package device

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"loris/file"
)

func TestAnAbandonedRequestKeepsItsBufferAndTheDevice(t *testing.T) {
	path := newImage(t, 1<<20)
	d := open(t, path, false)
	answer, landed := make(chan struct{}), make(chan struct{})
	d.calls.read = func(_ int, vectors [][]byte, _ int64) (int, error) {
		<-answer
		defer close(landed)
		return copy(vectors[0], bytes.Repeat([]byte{1}, len(vectors[0]))), nil
	}
	tooLate := errors.New("too late")
	d.dog.Supervise(func(time.Duration) {
		if d.dog.Stalled() == 0 {
			t.Error("a late request does not show")
		}
		d.dog.Abandon(tooLate)
	})
	buffer := alignedBuffer(512 << 10)
	wantError(t, d.Read(0, file.Split(buffer)), file.ErrIO, path, "too late")
	wantError(t, d.Write(0, file.Split(buffer)), tooLate)
	must(t, d.Close())
	wantError(t, openError(path), ErrBusy)
	if d.dog.Depth() != 1 {
		t.Errorf("%d requests are said to be under way", d.dog.Depth())
	}

	close(answer)
	<-landed
	if bytes.Contains(buffer, []byte{1}) {
		t.Error("the late read has landed in its caller's buffer")
	}
	for errors.Is(openError(path), ErrBusy) {
		time.Sleep(time.Millisecond)
	}
}

func TestALateRequestIsWaitedForIfItsSupervisorSaysSo(t *testing.T) {
	d := open(t, newImage(t, 1<<20), false)
	told := make(chan struct{}, 100)
	d.dog.Supervise(func(time.Duration) { told <- struct{}{} })
	d.calls.flush = func(int) error {
		<-told
		<-told
		return nil
	}
	must(t, d.Flush())
	if d.dog.Stalled() != 0 || d.dog.Depth() != 0 {
		t.Errorf("afterwards, %d requests have waited for %v", d.dog.Depth(), d.dog.Stalled())
	}
}
