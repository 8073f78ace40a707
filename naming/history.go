package naming

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"loris/file"
	"loris/internal/lib/delta"
	"loris/internal/lib/wire"
)

// history is two states of a volume. The older one may be empty.
type history struct {
	delta        delta.Delta
	older, newer tree
}

func newHistory(store file.Store, d delta.Delta) history {
	return history{d, tree{store: store, volume: d.Older()}, tree{store: store, volume: d.Newer()}}
}

// version returns a file's inode, or nil if it has no name or the tree is empty.
func (t tree) version(n file.Number) (*inode, error) {
	if t.volume == 0 {
		return nil, nil
	}
	return t.namedInode(n)
}

// versions returns a file's inode in each of two trees.
func versions(from, to tree, n file.Number) (old, next *inode, err error) {
	old, err = from.version(n)
	if err != nil {
		return nil, nil, err
	}
	next, err = to.version(n)
	return old, next, err
}

// isSameFile reports whether both inodes exist, and are of one kind. Pools that replicate to
// each other in turn can give one number to two files.
func isSameFile(a, b *inode) bool { return a != nil && b != nil && a.mode.kind() == b.mode.kind() }

// fileSet visits some files in the order of their numbers.
type fileSet func(visit func(file.Number) error) error

// files returns the files that may differ between the two states.
func (h history) files(ctx context.Context) (fileSet, error) {
	if h.older.volume == 0 {
		return h.newer.allFiles(ctx), nil
	}
	s := search{history: h}
	if err := s.run(ctx); err != nil {
		return nil, err
	}
	numbers := sortedSet(s.found)
	return func(visit func(file.Number) error) error {
		for _, n := range numbers {
			if err := cmp.Or(ctx.Err(), visit(n)); err != nil {
				return err
			}
		}
		return nil
	}, nil
}

func (t tree) allFiles(ctx context.Context) fileSet {
	return func(visit func(file.Number) error) error {
		for from := t.id(rootNumber); ; {
			ids, err := t.store.List(from, pageLen)
			for i := 0; i < len(ids) && err == nil; i++ {
				if visible(ids[i].Number) {
					err = cmp.Or(ctx.Err(), visit(ids[i].Number))
				}
			}
			if err != nil || len(ids) < pageLen {
				return err
			}
			from = ids[pageLen-1].Next()
		}
	}
}

func sortedSet(numbers []file.Number) []file.Number {
	slices.Sort(numbers)
	return slices.Compact(numbers)
}

// search finds changed files without listing a folder that both states have. The pool tells
// of each file and entry of the older state that has changed. Every other new entry has a
// cookie beyond the last that its folder had given out.
type search struct {
	history
	found []file.Number
	// newFolders are the folders that only the newer state has, and that are yet to be listed.
	newFolders []file.Number
}

func (s *search) run(ctx context.Context) error {
	var changed []file.Number
	replaced := map[file.Number][]cookie{}
	err := s.delta.Replaced(ctx, func(n file.Number, key file.Key) error {
		if visible(n) && (len(changed) == 0 || changed[len(changed)-1] != n) {
			changed = append(changed, n)
		}
		if class, rest := splitKey(key); class == classByCookie {
			r := wire.Read([]byte(rest))
			replaced[n] = append(replaced[n], cookie(r.KeyInt(int64(maxCookie))))
		}
		return nil
	})
	changed = sortedSet(changed)
	s.found = slices.Clone(changed)
	for i := 0; i < len(changed) && err == nil; i++ {
		err = cmp.Or(ctx.Err(), s.examine(changed[i], replaced[changed[i]]))
	}
	for len(s.newFolders) > 0 && err == nil {
		folder := s.newFolders[len(s.newFolders)-1]
		s.newFolders = s.newFolders[:len(s.newFolders)-1]
		_, err = s.list(folder, dotDotCookie)
		err = cmp.Or(err, ctx.Err())
	}
	return err
}

// examine finds the files whose entries in a changed file have come or gone.
func (s *search) examine(folder file.Number, replaced []cookie) error {
	old, next, err := versions(s.older, s.newer, folder)
	if err != nil {
		return err
	}
	var growth int64
	for _, c := range replaced {
		before, err := s.older.entry(folder, cookieKey(c))
		if err != nil {
			return err
		}
		s.found = append(s.found, before.number)
		after, err := s.newer.entry(folder, cookieKey(c))
		if errors.Is(err, errNoEntry) || errors.Is(err, file.ErrNotFound) {
			growth--
			continue
		}
		if err == nil {
			err = s.meet(after)
		}
		if err != nil {
			return err
		}
	}
	if next == nil || !next.isFolder() {
		return nil
	}
	if isSameFile(old, next) {
		added, err := s.list(folder, old.lastCookie)
		if err != nil || old.entries+growth+added == next.entries {
			return err
		}
	}
	// It is another folder under the same number, or a repair has rewritten it.
	_, err = s.list(folder, dotDotCookie)
	return err
}

// list meets the entries of a folder that come after a cookie, and counts them.
func (s *search) list(folder file.Number, after cookie) (count int64, err error) {
	for {
		entries, err := s.newer.entries(folder, after, pageLen)
		for i := 0; i < len(entries) && err == nil; i++ {
			err = s.meet(entries[i])
		}
		count += int64(len(entries))
		if err != nil || len(entries) < pageLen {
			return count, err
		}
		after = entries[pageLen-1].cookie
	}
}

// meet takes in the file that an entry of the newer state leads to.
func (s *search) meet(e entry) error {
	s.found = append(s.found, e.number)
	if e.kind != kindFolder {
		return nil
	}
	_, err := s.older.store.Stat(s.older.id(e.number))
	if errors.Is(err, file.ErrNotFound) {
		s.newFolders = append(s.newFolders, e.number)
		return nil
	}
	return err // if its entries have changed, the pool tells of it
}

// namedLink is one of a file's names.
type namedLink struct {
	link
	name string
}

func (l namedLink) compare(other namedLink) int {
	return cmp.Or(cmp.Compare(l.folder, other.folder), cmp.Compare(l.cookie, other.cookie), cmp.Compare(l.name, other.name))
}

// linksOf returns the names of a file, which may be nil, in order.
func (t tree) linksOf(in *inode) (links []namedLink, err error) {
	if in == nil || in.number == rootNumber {
		return nil, nil
	}
	links = []namedLink{{link: in.home}}
	if in.names > 1 {
		var malformed error
		err := t.scan(in.number, classLink.start(), classLink.end(), func(attr file.Attr) {
			l, err := decodeLinkKey(attr.Key)
			links, malformed = append(links, namedLink{link: l}), cmp.Or(malformed, err)
		})
		if err := cmp.Or(err, t.about(in.number, malformed)); err != nil {
			return nil, err
		}
	}
	for i := range links {
		e, err := t.follow(in.number, links[i].link)
		if err != nil {
			return nil, err
		}
		links[i].name = e.name
	}
	slices.SortFunc(links, namedLink.compare)
	return links, nil
}

// eachXattr visits a file's xattrs and ACLs, in the order of their names.
func (t tree) eachXattr(in *inode, visit func(name string, value []byte) error) error {
	if in.xattrList == 0 {
		return nil
	}
	var keys []file.Key
	err := t.scan(in.number, classXattr.start(), classXattr.end(), func(attr file.Attr) { keys = append(keys, attr.Key) })
	for i := 0; i < len(keys) && err == nil; i++ {
		var value []byte
		value, err = t.long(in.number, keys[i])
		if err == nil {
			err = visit(string(keys[i][1:]), value)
		}
	}
	return err
}

var errFound = errors.New("found")

// HasChanged reports whether a program has changed a volume between two states. Access times
// do not count, and neither does data that has only been laid out anew.
func HasChanged(ctx context.Context, store file.Store, d delta.Delta) (bool, error) {
	h := newHistory(store, d)
	err := d.Replaced(ctx, func(n file.Number, key file.Key) error {
		// Every change gives some file of the older state a new ctime, or a new policy.
		if !visible(n) || key != inodeKey && key != file.PolicyKey {
			return nil
		}
		old, next, err := versions(h.older, h.newer, n)
		if err != nil || old == nil {
			return err
		}
		if next != nil {
			next.atime = old.atime
		}
		if next == nil || *next != *old || key == file.PolicyKey {
			return errFound
		}
		return nil
	})
	if errors.Is(err, errFound) {
		return true, nil
	}
	return false, cmp.Or(d.Valid(), err)
}

// IsEmpty reports whether a volume's root folder has no entries, or is yet to be made.
func IsEmpty(store file.Store, volume file.VolumeID) (bool, error) {
	root, err := tree{store: store, volume: volume}.version(rootNumber)
	return err == nil && (root == nil || root.entries == 0), err
}
