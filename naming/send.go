package naming

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"loris/file"
	"loris/internal/lib/delta"
	"loris/internal/lib/stream"
)

// Sender makes the records that turn one state of a volume into another. It names files
// by their numbers, so a rename is one record that takes a name and one that gives a name,
// whatever lies beneath it and in whatever order the renames were made.
type Sender struct {
	from, to tree
	base     tree // that the receiver can share blocks with
	files    fileSet
	// runs visits the blocks of a regular file that the receiver lacks.
	runs   func(n file.Number, whole bool, visit func(delta.Run) error) error
	resume stream.Position
	out    func(stream.Record) error
	buffer []byte

	folders []file.Number // among the files, in the state to reach
	bytes   int64
}

// NewSender finds what has changed from the older state of a volume to the newer one. The
// sender leaves out what a receiver has, if that has got as far as resume.
func NewSender(ctx context.Context, store file.Store, d delta.Delta, resume stream.Position) (s *Sender, err error) {
	h := newHistory(store, d)
	s = &Sender{from: h.older, to: h.newer, base: h.older, runs: d.SharedRuns, resume: resume}
	s.files, err = h.files(ctx)
	if err == nil {
		err = s.survey(d.Runs)
	}
	return s, cmp.Or(d.Valid(), err)
}

// Bytes estimates the file data that the records cover.
func (s *Sender) Bytes() int64 { return s.bytes }

// survey lists the folders, and sums up the data that runs tells of, if it is given.
func (s *Sender) survey(runs func(file.Number, bool, func(delta.Run) error) error) error {
	return s.each(s.files, func(old, next *inode) error {
		switch {
		case next == nil:
			return nil
		case next.isFolder():
			s.folders = append(s.folders, next.number)
		}
		if !next.isRegular() || runs == nil || s.resume.Passed(stream.Files, next.number) {
			return nil
		}
		if !isSameFile(old, next) && next.number != s.resume.File {
			info, err := s.to.data(next)
			s.bytes += min(info.Size, info.Blocks.Bytes())
			return err
		}
		return runs(next.number, !isSameFile(old, next), func(run delta.Run) error {
			if run.Kind != delta.Hole {
				s.bytes += run.Span.Intersect(s.unsent(next.number)).Len().Bytes()
			}
			return nil
		})
	})
}

// each visits the two versions of some files.
func (s *Sender) each(files fileSet, visit func(old, next *inode) error) error {
	return files(func(n file.Number) error {
		old, next, err := versions(s.from, s.to, n)
		if err != nil {
			return err
		}
		return visit(old, next)
	})
}

// unsent returns the blocks of a file that a resumed stream has yet to cover.
func (s *Sender) unsent(n file.Number) file.Span {
	if s.resume.Section == stream.Files && s.resume.File == n {
		return file.Span{Start: s.resume.Block, End: file.MaxBlock}
	}
	return file.Whole()
}

// Send passes the records to out. The bytes of a [stream.Data] are valid only during that call.
func (s *Sender) Send(out func(stream.Record) error) error {
	s.out = out
	if s.from.volume != 0 && s.resume.Section <= stream.Unlinks {
		if err := s.each(s.files, s.sendUnlinks); err != nil {
			return err
		}
	}
	folders := func(visit func(file.Number) error) (err error) {
		for i := 0; i < len(s.folders) && err == nil; i++ {
			if !s.resume.Passed(stream.Folders, s.folders[i]) {
				err = visit(s.folders[i])
			}
		}
		return err
	}
	if err := s.each(folders, s.sendAttributes); err != nil {
		return err
	}
	return s.each(s.files, s.sendFile)
}

func (s *Sender) sendUnlinks(old, next *inode) error {
	if old == nil || s.resume.Passed(stream.Unlinks, old.number) {
		return nil
	}
	return sendLinks(s.from, old, s.to, next, func(l stream.Link) error { return s.out(stream.Unlink(l)) })
}

// sendLinks visits the names that a file has in one tree, and not in another.
func sendLinks(t tree, in *inode, otherTree tree, other *inode, visit func(stream.Link) error) error {
	links, err := t.linksOf(in)
	var both []namedLink
	if err == nil && isSameFile(in, other) {
		both, err = otherTree.linksOf(other)
	}
	for i := 0; i < len(links) && err == nil; i++ {
		if _, found := slices.BinarySearchFunc(both, links[i], namedLink.compare); !found {
			err = visit(stream.Link{File: in.number, Folder: links[i].folder, Cookie: int64(links[i].cookie), Name: links[i].name})
		}
	}
	return err
}

func (s *Sender) sendAttributes(old, next *inode) error {
	f, err := s.to.fileRecord(next)
	if err != nil {
		return err
	}
	f.New = !isSameFile(old, next) && next.number != rootNumber
	if err := s.out(f); err != nil {
		return err
	}
	return s.to.eachXattr(next, func(name string, value []byte) error { return s.out(stream.Xattr{Name: name, Value: value}) })
}

func timeOf(t timestamp) stream.Time { return stream.Time{Sec: t.sec, Nsec: t.nsec} }

func (t tree) fileRecord(in *inode) (f stream.File, err error) {
	f = stream.File{
		Number: in.number, Mode: uint32(in.mode), UID: in.uid, GID: in.gid, Device: in.device, LastCookie: int64(in.lastCookie),
		Atime: timeOf(in.atime), Mtime: timeOf(in.mtime), Ctime: timeOf(in.ctime),
	}
	if in.mode.kind() == kindSymlink {
		target, err := t.long(in.number, targetKey)
		f.Target = string(target)
		return f, err
	}
	f.Policy, err = file.PolicyOf(t.store, t.id(in.number))
	if err != nil {
		return f, err
	}
	info, err := t.data(in)
	f.Size = info.Size
	return f, err
}

func (s *Sender) sendFile(old, next *inode) error {
	if next == nil {
		return nil
	}
	whole := !isSameFile(old, next)
	if s.resume.Passed(stream.Files, next.number) {
		if !next.isRegular() {
			return nil
		}
		return s.runs(next.number, whole, func(delta.Run) error { return nil }) // later files may share its blocks
	}
	if !next.isFolder() {
		if err := s.sendAttributes(old, next); err != nil {
			return err
		}
	}
	err := sendLinks(s.to, next, s.from, old, func(l stream.Link) error { return s.out(l) })
	if err != nil || !next.isRegular() {
		return err
	}
	info, err := s.to.data(next)
	if err != nil {
		return err
	}
	return s.runs(next.number, whole, func(run delta.Run) error { return s.sendRun(next.number, info.Size, run) })
}

func (s *Sender) sendRun(n file.Number, size int64, run delta.Run) error {
	span := run.Span.Intersect(s.unsent(n)).Intersect(file.Span{End: file.BlocksFor(size)})
	if span.Empty() {
		return nil
	}
	clone := stream.Clone{Span: span, InBase: run.Kind == delta.InOlder, Source: run.Source, At: run.At + span.Start - run.Span.Start}
	switch run.Kind {
	case delta.Hole:
		return s.out(stream.Hole{Span: span})
	case delta.InNewer:
		return s.out(clone)
	case delta.InOlder:
		source, err := s.base.version(run.Source)
		if err != nil {
			return err
		}
		if source != nil { // a file without a name was not sent
			return s.out(clone)
		}
	}
	return s.sendData(n, size, span)
}

func (s *Sender) sendData(n file.Number, size int64, span file.Span) error {
	const step = stream.MaxData / file.BlockSize
	if s.buffer == nil {
		s.buffer = make([]byte, stream.MaxData)
	}
	for at := span.Start; at < span.End; {
		end := min(span.End, at-at%step+step)
		data := s.buffer[:(end - at).Bytes()]
		if err := s.to.store.Read(s.to.id(n), at, file.Split(data), file.Internal); err != nil {
			name, _ := s.to.path(n) // the error has its number
			return fmt.Errorf("cannot read %q: %w", name, err)
		}
		if err := s.out(stream.Data{First: at, Bytes: data[:min(int64(len(data)), size-at.Bytes())]}); err != nil {
			return err
		}
		at = end
	}
	return nil
}
