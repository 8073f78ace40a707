package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"loris/file"
	"loris/internal/lib/stream"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

// usePipe returns the pipe that came with a command. Its reads and writes end when ctx does.
func usePipe(ctx context.Context) (pipe *os.File, release func() bool, err error) {
	pipe = control.PipeOf(ctx)
	if pipe == nil {
		return nil, nil, errors.New("the command came without a pipe for its stream")
	}
	return pipe, context.AfterFunc(ctx, func() { _ = pipe.SetDeadline(time.Now()) }), nil
}

func send(ctx context.Context, s *stack, c api.Send, watcher control.Watcher) (api.Sent, error) {
	pipe, release, err := usePipe(ctx)
	if err != nil {
		return api.Sent{}, err
	}
	defer release()
	return sendTo(ctx, s, c, pipe, watcher)
}

func sendTo(ctx context.Context, s *stack, c api.Send, out io.Writer, watcher control.Watcher) (sent api.Sent, err error) {
	var addresses []api.Address
	for _, name := range append([]string{c.Base}, c.Snapshots...) {
		if name != "" {
			addresses = append(addresses, api.Address{Volume: c.Volume.Volume, Snapshot: name})
		}
	}
	chain, release, err := s.volumes.findAndRead(addresses...)
	if err != nil {
		return sent, err
	}
	defer release()
	var base file.VolumeID
	if c.Base != "" {
		base, chain = chain[0].id(), chain[1:]
	}
	w, resume := stream.NewWriter(out), c.Resume
	for _, x := range chain {
		if base >= x.id() {
			return sent, fmt.Errorf("cannot send %s from %s, which is not older: name an earlier snapshot with --from", x, c.Base)
		}
		err := s.volumes.backups().Send(ctx, w, x.id(), base, resume, watcher)
		if errors.Is(err, syscall.EPIPE) || errors.Is(err, io.ErrClosedPipe) {
			return api.Sent{Unread: true}, nil
		}
		if err != nil {
			return sent, s.pool.refusedUnlessEnded(ctx, "send "+x.String(), err)
		}
		lineage, _ := s.pool.History().Lineage(x.id()) // the stream's header had it
		sent.Expires = lineage.Origin != stream.ByUser
		base, resume = x.id(), stream.Position{}
	}
	return sent, nil
}
