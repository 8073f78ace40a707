package naming

import (
	"errors"
	"fmt"

	"loris/file"
)

// Finding is a fault that [Repair] is about to fix.
type Finding struct {
	File file.ID
	// Path is the file's path once it is repaired, or the name that is given up. It is
	// empty if the root does not lead there.
	Path string
	What string
	// Loss says that users will see a difference. Otherwise the fix restores exactly
	// what was there, from the redundancy in the layout.
	Loss bool
}

// Repair makes a volume that nothing else is using pass [Check], and keeps all that
// can be kept. Files that the root does not lead to go to the folder lost+found. That
// folder, and each file whose inode is lost, becomes private to uid and gid.
//
// Repair changes nothing in a sound volume, and writes no file's data. It passes each
// finding to report before it applies the fix. Every fix is one operation, so a second
// call finishes the work of one that was cut short. After an error of the stack, it
// changes nothing more. Its memory does not grow with the volume.
func Repair(stack file.Stack, volume file.VolumeID, uid, gid uint32, report func(Finding)) error {
	sound := true
	err := Check(stack, volume, func(error) { sound = false })
	if err != nil || sound {
		return err
	}
	store := &failStop{Stack: stack}
	r := &repairer{tree: tree{store: store, volume: volume}, stack: store, uid: uid, gid: gid, report: report}
	r.restoreFixedFiles()
	// Each pass relies on those before it. The first three give every file its path,
	// so that the later ones can name what they give up.
	r.eachFile(r.restoreFile)
	r.eachFile(r.restoreLinks)
	r.eachFile(newPlacer(r).place)
	r.eachFile(r.repairContents)
	r.eachFile(r.repairListing)
	r.pruneOrphanLists()
	if store.err != nil {
		return fmt.Errorf("repairing volume %d: %w", volume, store.err)
	}
	return nil
}

// repairer fixes one volume. Its methods return no errors. They take whatever they cannot
// read for lost, which is safe because the stack applies nothing after a failed read.
type repairer struct {
	tree
	stack    *failStop
	uid, gid uint32
	report   func(Finding)
}

// eachFile visits the number of each file but the orphan lists.
func (r *repairer) eachFile(visit func(file.Number)) {
	for from := r.id(0); ; {
		ids, _ := r.store.List(from, pageLen)
		for _, id := range ids {
			if !isOrphanList(id.Number) && r.stack.err == nil {
				visit(id.Number)
			}
		}
		if len(ids) < pageLen || r.stack.err != nil {
			return
		}
		from = ids[pageLen-1].Next()
	}
}

func isOrphanList(n file.Number) bool { return firstOrphanList <= n && n < file.FirstNumber }

// eachAttr visits a file's attributes of one class.
func (r *repairer) eachAttr(n file.Number, c class, visit func(file.Attr)) {
	_ = r.scan(n, c.start(), c.end(), visit)
}

func (r *repairer) exists(n file.Number) bool {
	_, err := r.store.Stat(r.id(n))
	return err == nil
}

func (r *repairer) has(n file.Number, key file.Key) bool {
	_, err := r.store.GetAttr(r.id(n), key)
	return err == nil
}

func (r *repairer) hasAny(n file.Number, c class) bool {
	attrs, _ := r.store.ListAttrs(r.id(n), c.start(), c.end(), 1)
	return len(attrs) > 0
}

// load returns a file's inode, or nil if that is missing or damaged.
func (r *repairer) load(n file.Number) *inode {
	in, _ := r.inode(n)
	return in
}

// mended describes a fix to file n that loses nothing.
func (r *repairer) mended(n file.Number, what string) Finding {
	path, _ := r.path(n)
	return Finding{File: r.id(n), Path: path, What: what}
}

// lost describes something that file n has lost.
func (r *repairer) lost(n file.Number, what string) Finding {
	f := r.mended(n, what)
	f.Loss = true
	return f
}

// lostAt is lost for the file that an entry leads to, under that entry's name.
func (r *repairer) lostAt(folder file.Number, e entry, what string) Finding {
	path, err := r.path(folder)
	switch {
	case err != nil:
	case folder == rootNumber:
		path += e.name
	default:
		path += "/" + e.name
	}
	return Finding{File: r.id(e.number), Path: path, What: what, Loss: true}
}

// fix reports a finding, and then applies the operation that build describes.
func (r *repairer) fix(f Finding, build func(*tx)) { r.fixAll([]Finding{f}, build) }

// fixAll is fix for several findings that one operation must deal with.
func (r *repairer) fixAll(findings []Finding, build func(*tx)) {
	t := &tx{tree: r.tree, op: file.Begin(r.stack)}
	build(t)
	if r.stack.err != nil {
		return
	}
	for _, f := range findings {
		r.report(f)
	}
	r.stack.fail(t.op.Commit())
}

func (r *repairer) removeAttr(f Finding, n file.Number, key file.Key) {
	r.fix(f, func(t *tx) { t.op.RemoveAttr(t.id(n), key) })
}

func (r *repairer) removeFile(n file.Number, why string) {
	r.fix(r.lost(n, why), func(t *tx) { t.op.Delete(t.id(n)) })
}

// putInode stores an inode as it is, with its times unchanged.
func (t *tx) putInode(in *inode) { t.op.SetAttr(t.id(in.number), inodeKey, in.encode()) }

// failStop is a stack that remembers its first failure, and applies no operation after
// it. A device that fails during a repair thus never makes sound files look lost.
type failStop struct {
	file.Stack
	err error
}

func (s *failStop) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

// read notes the error of a read, unless that only says that something is absent.
func (s *failStop) read(err error) error {
	if !errors.Is(err, file.ErrNotFound) && !errors.Is(err, file.ErrNoAttr) {
		s.fail(err)
	}
	return err
}

func (s *failStop) Apply(op []file.Change) error {
	if s.err != nil {
		return s.err
	}
	return s.Stack.Apply(op)
}

func (s *failStop) Stat(id file.ID) (file.Info, error) {
	info, err := s.Stack.Stat(id)
	return info, s.read(err)
}

func (s *failStop) NextData(id file.ID, within file.Span) (file.Span, error) {
	run, err := s.Stack.NextData(id, within)
	return run, s.read(err)
}

func (s *failStop) GetAttr(id file.ID, key file.Key) ([]byte, error) {
	value, err := s.Stack.GetAttr(id, key)
	return value, s.read(err)
}

func (s *failStop) ListAttrs(id file.ID, from, to file.Key, limit int) ([]file.Attr, error) {
	attrs, err := s.Stack.ListAttrs(id, from, to, limit)
	return attrs, s.read(err)
}

func (s *failStop) List(from file.ID, limit int) ([]file.ID, error) {
	ids, err := s.Stack.List(from, limit)
	s.fail(err)
	return ids, err
}
