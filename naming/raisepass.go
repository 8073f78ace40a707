package naming

import (
	"context"
	"errors"
	"fmt"

	"loris/file"
)

// raisePass works through the move list once. Each step is one operation that is
// harmless to repeat, so a pass may end anywhere, and the next one needs no cursor.
type raisePass struct {
	fs  *filesystem
	ctx context.Context

	descended bool // it has listed a subfolder in this round
	// tooLarge holds the blocks of the smallest file that a level had no room for. Each
	// refusal costs the pool a search for space, so larger files are not even tried.
	tooLarge map[file.RAID]file.Block
}

// runPass raises what it can, and reports whether entries are left. Unless retry is
// set, it leaves alone those that have been tried before.
func (fs *filesystem) runPass(ctx context.Context, retry bool) (left bool, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			fs.logPanic(fmt.Sprint(cause))
			left, err = true, errPanicked
		}
	}()
	p := &raisePass{fs: fs, ctx: ctx, tooLarge: map[file.RAID]file.Block{}}
	for {
		p.descended = false
		left, err = p.round(retry)
		if err != nil || !p.descended {
			return left, err
		}
		retry = false
	}
}

// round goes through the list in the order of numbers.
func (p *raisePass) round(retry bool) (left bool, err error) {
	for from := moveListStart; from != ""; {
		var moves []listedMove
		moves, from, err = p.fs.listedMoves(from)
		if err != nil {
			return true, err
		}
		for _, m := range moves {
			if m.state != moveQueued && !retry {
				left = true
				continue
			}
			err := p.finish(m.number)
			if p.ctx.Err() != nil {
				return true, p.ctx.Err()
			}
			if err != nil {
				left = true
				p.postpone(m, err)
			}
		}
	}
	return left, nil
}

// postpone notes in an entry why it stays, for status to tell.
func (p *raisePass) postpone(m listedMove, cause error) {
	state := moveFailed
	if errors.Is(cause, file.ErrNoSpace) {
		state = moveLacksRoom
	}
	if state == m.state {
		return
	}
	p.fs.log.Warn("a moved file cannot take its folder's RAID level yet", "file", p.fs.id(m.number), "cause", cause)
	// If this fails too, the entry stays as it is, and so is tried again.
	_ = p.fs.attempt(func(t *tx) error {
		t.listMove(m.number, state)
		return nil
	}, rootNumber)
}

// finish raises a listed file, passes a folder's level on, and removes the entry.
func (p *raisePass) finish(n file.Number) error {
	for {
		level, err := p.raise([]file.Number{n, rootNumber}, p.fs.foldersOf)
		if err != nil {
			return err
		}
		if err := p.passOn(n); err != nil {
			return err
		}
		done, err := p.unlist(n, level)
		if done || err != nil {
			return err
		}
	}
}

// unlist removes an entry whose work was done for some level. It does not if the file
// has been moved again meanwhile, into a folder that is safer still.
func (p *raisePass) unlist(n file.Number, level file.RAID) (done bool, err error) {
	err = p.fs.attempt(func(t *tx) error {
		in, err := t.namedInode(n)
		if err != nil {
			return err
		}
		if in != nil {
			folders, err := t.foldersOf(in)
			if err != nil {
				return err
			}
			policy, raised, err := p.fs.raisedPolicy(in, folders...)
			if err != nil || raised || policy.RAID != level {
				return err
			}
		}
		t.unlistMove(n)
		done = true
		return nil
	}, n, rootNumber)
	return done, err
}

// passOn raises all that a folder holds. It goes on past failures, and returns the first.
func (p *raisePass) passOn(folder file.Number) (failure error) {
	thisFolder := func(*inode) ([]file.Number, error) { return []file.Number{folder}, nil }
	for after := dotDotCookie; ; {
		var entries []entry
		err := p.fs.nodes.shared(folder, func() (err error) {
			entries, err = p.fs.entries(folder, after, pageLen)
			return err
		})
		if errors.Is(err, file.ErrNotFound) || err == nil && len(entries) == 0 {
			return failure
		}
		if err != nil {
			return err
		}
		for _, e := range entries {
			if p.ctx.Err() != nil {
				return p.ctx.Err()
			}
			files := []file.Number{e.number}
			if e.kind == kindFolder {
				files = append(files, rootNumber)
			}
			_, err := p.raise(files, thisFolder)
			if failure == nil && !errors.Is(err, file.ErrNotFound) { // the folder may have gone meanwhile
				failure = err
			}
			after = e.cookie
		}
	}
}

// raise locks files, and raises the first of them to the safest of some folders, unless
// it has been removed. It returns the file's level after that.
func (p *raisePass) raise(files []file.Number, foldersOf func(*inode) ([]file.Number, error)) (level file.RAID, err error) {
	var blocks file.Block // that the pool was asked to find room for
	var hasContents bool
	err = p.fs.attempt(func(t *tx) error {
		in, err := t.namedInode(files[0])
		if err != nil || in == nil {
			return err
		}
		folders, err := foldersOf(in)
		if err != nil {
			return err
		}
		policy, raised, err := p.fs.raisedPolicy(in, folders...)
		level = policy.RAID
		if err != nil || !raised {
			return err
		}
		info, err := t.data(in)
		if err != nil {
			return err
		}
		if limit, known := p.tooLarge[level]; known && info.Blocks+info.Reserved >= limit {
			return file.ErrNoSpace
		}
		blocks, hasContents = info.Blocks+info.Reserved, in.entries > 0
		t.raise(in, policy)
		return nil
	}, files...)
	if errors.Is(err, file.ErrNoSpace) && blocks > 0 {
		p.tooLarge[level] = blocks
	}
	if err == nil && hasContents {
		p.descended = true
	}
	return level, err
}
