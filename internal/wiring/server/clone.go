package server

import (
	"context"
	"fmt"

	"loris/file"
	"loris/internal/wiring/api"
	"loris/internal/wiring/control"
)

//nolint:unparam // The list of handlers sets the signature.
func shareBlocks(ctx context.Context, s *stack, b api.ShareBlocks, watcher control.Watcher) (api.Done, error) {
	from, err := s.mounts.idOf(b.From)
	if err != nil {
		return api.Done{}, err
	}
	to, err := s.mounts.idOf(b.To)
	if err != nil {
		return api.Done{}, err
	}
	for at := file.Block(0); at < b.Blocks && ctx.Err() == nil; {
		part := file.Span{Start: at, End: min(b.Blocks, at+api.CloneStep/file.BlockSize)}
		op := file.Begin(s.cache)
		op.Extend(to, part.End.Bytes())
		if err := op.CommitWith(s.cache, file.Clone{From: from, Span: part, To: to, At: at}); err != nil {
			return api.Done{}, s.pool.refused(fmt.Sprintf("clone %q", b.From.Path), err)
		}
		at = part.End
		watcher.Progress(at.Bytes(), b.Blocks.Bytes())
	}
	return api.Done{}, ctx.Err()
}
