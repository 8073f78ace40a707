package naming

import (
	"fmt"
	"strconv"

	"loris/file"
)

const lostAndFound = "lost+found"

// placer is the pass of a repair after which the root leads to every file that has not
// been removed.
type placer struct {
	*repairer
	// acyclic holds some of the folders that are known to lie on no cycle, nor below one.
	acyclic map[file.Number]bool
	// shelter is the folder lost+found, once it has been needed.
	shelter file.Number
}

func newPlacer(r *repairer) *placer { return &placer{repairer: r, acyclic: map[file.Number]bool{}} }

func (p *placer) place(n file.Number) {
	if n == rootNumber {
		return
	}
	in := p.load(n)
	if in == nil {
		in = p.standIn(n, kindRegular)
	}
	// A file with any entry has had one of them as its home since restoreLinks.
	names := p.pruneLinks(in)
	holdsFiles := in.isFolder() && p.hasAny(n, classByName)
	switch {
	case in.isOrphan() && !holdsFiles:
		if !p.has(orphanListOf(n), orphanKey(n)) {
			p.fix(p.mended(n, "it had been removed, and goes back on its orphan list"), func(t *tx) {
				t.op.Touch(t.id(n))
				t.listOrphan(n, true)
			})
		}
	case !p.holds(n, in.home):
		p.adopt(n, p.whyNameless(in))
	case in.isFolder() && p.onCycle(n):
		p.cutCycle(in)
	case in.names != names:
		in.names = names
		p.fix(p.mended(n, "its names are counted again"), func(t *tx) { t.putInode(in) })
	}
}

// pruneLinks removes the links that stand for no entry, and counts the rest with the
// one in the inode.
func (p *placer) pruneLinks(in *inode) uint32 {
	names := uint32(1)
	p.eachAttr(in.number, classLink, func(attr file.Attr) {
		l, err := decodeLinkKey(attr.Key)
		if err == nil && l != in.home && p.holds(in.number, l) {
			names++
			return
		}
		p.removeAttr(p.mended(in.number, "a link that leads to no entry is removed"), in.number, attr.Key)
	})
	return names
}

func (p *placer) whyNameless(in *inode) string {
	if in.home.valid() && in.home.cookie != maxCookie {
		if folder, err := p.path(in.home.folder); err == nil {
			return fmt.Sprintf("its name in %q is lost, so it is moved here", folder)
		}
	}
	return "its name is lost, so it is moved here"
}

// onCycle reports whether a folder lies above itself.
func (p *placer) onCycle(folder file.Number) (cyclic bool) {
	err := p.climb(folder, func(in *inode) (more bool, err error) {
		if p.acyclic[in.number] || !p.holds(in.number, in.home) {
			return false, nil
		}
		cyclic = in.home.folder == folder
		return !cyclic, nil
	})
	if err == nil && !cyclic {
		if len(p.acyclic) == maxRooted {
			clear(p.acyclic)
		}
		p.acyclic[folder] = true
	}
	return cyclic
}

func (p *placer) cutCycle(in *inode) {
	e, _ := p.follow(in.number, in.home)
	p.fix(p.mended(in.number, "it is taken out of a cycle of folders"), func(t *tx) {
		t.dropEntry(in.home.folder, e)
		t.countEntry(p.load(in.home.folder), e, -1)
	})
	p.adopt(in.number, fmt.Sprintf("it lay inside itself, as %q, so it is moved here", e.name))
}

// adopt gives a file that has no entry one in lost+found.
func (p *placer) adopt(n file.Number, why string) {
	if p.shelter == 0 {
		p.shelter = p.findShelter()
	}
	folder, in := p.load(p.shelter), p.load(n)
	if folder == nil || in == nil {
		return // the stack has failed
	}
	base := strconv.FormatUint(uint64(n), 10)
	name := base
	for i := 1; p.has(folder.number, nameKey(name)); i++ {
		name = numberedName(base, i)
	}
	e := entry{name, p.newCookie(folder), n, in.mode.kind()}
	p.fix(p.lostAt(folder.number, e, why), func(t *tx) { t.putOnlyName(folder, e, in) })
}

// findShelter returns the folder lost+found, and makes it if need be. If something that
// other users can reach has that name, it takes lost+found.1 and so on, because the lost
// folders may have been all that kept those users from the files.
func (p *placer) findShelter() file.Number {
	for i := 0; p.stack.err == nil; i++ {
		name := numberedName(lostAndFound, i)
		e, err := p.find(rootNumber, name)
		if err != nil || p.removeIfDangling(rootNumber, e) {
			return p.makeShelter(name)
		}
		in := p.load(e.number)
		if in != nil && in.isFolder() && in.uid == p.uid && in.mode&sharedAccess == 0 {
			return in.number
		}
	}
	return 0
}

func (p *placer) makeShelter(name string) file.Number {
	id, err := p.stack.NewID(p.volume)
	for err == nil && p.exists(id.Number) { // the pool's counter may have been lost too
		id, err = p.stack.NewID(p.volume)
	}
	p.stack.fail(err)
	root := p.load(rootNumber)
	if root == nil {
		return 0 // the stack has failed
	}
	e := entry{name, p.newCookie(root), id.Number, kindFolder}
	p.fix(Finding{File: id, Path: "/" + name, What: "it is made for the files that have lost their names"}, func(t *tx) {
		t.op.Create(id)
		t.putOnlyName(root, e, p.privateInode(id.Number, kindFolder))
	})
	return id.Number
}

// newCookie takes the next cookie of a folder, or any free one if damage has used them up.
func (p *placer) newCookie(folder *inode) cookie {
	if folder.lastCookie < maxCookie {
		folder.lastCookie++
		return folder.lastCookie
	}
	free := dotDotCookie + 1
	for p.has(folder.number, cookieKey(free)) {
		free++
	}
	return free
}

// putOnlyName makes an entry for a file that has no other.
func (t *tx) putOnlyName(folder *inode, e entry, in *inode) {
	t.putEntry(folder.number, e)
	t.countEntry(folder, e, +1)
	in.names = min(in.names, 1)
	t.setHome(in, link{folder.number, e.cookie})
}

func numberedName(base string, i int) string {
	if i == 0 {
		return base
	}
	return base + "." + strconv.Itoa(i)
}
