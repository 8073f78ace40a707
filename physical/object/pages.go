package object

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/tree"
	"loris/physical/object/internal/format"
)

// pageWindow is how much of a pack of pages one request takes. They lie in the
// order of their keys, so the neighbours are likely to be next.
const pageWindow = mib

// pager keeps the tree's pages in packs.
type pager struct{ module *module }

// sealedPager is the [tree.Sealer] of an encrypted module.
type sealedPager struct{ pager }

func (p sealedPager) Seal(page []byte) tree.Tag { return p.module.codec.Cipher.SealPage(page) }

func (m *module) pager() tree.Pager {
	if m.codec.Sealed() {
		return sealedPager{pager{m}}
	}
	return pager{m}
}

func (p pager) Free(at tree.Place) { p.module.freed[format.AddressOf(at).Pack] += format.PageBlocks }

func (p pager) Read(ref tree.Ref, page []byte) error {
	at := format.AddressOf(ref.Place)
	err := p.readCopy(at, format.TreeA, ref, page)
	if !errors.Is(err, file.ErrCorrupt) {
		return err
	}
	if err := p.readCopy(at, format.TreeB, ref, page); err != nil {
		return broken(err)
	}
	return tree.Flaw(func() {
		if report := p.module.options.Damaged; report != nil {
			report(err)
		}
	})
}

func (p pager) readCopy(at format.Address, c format.Copy, ref tree.Ref, page []byte) error {
	name := at.Pack.Name(c)
	for range 2 { // the damage may have happened on the way
		source := p.module.source(name, file.Span{Start: at.At, End: at.At + format.PageBlocks}, pageWindow)
		err := source.copyTo(page, at.At)
		good := err == nil && p.module.codec.OpenPage(ref, page)
		p.module.cache.Return(source.lease, !good)
		if good || err != nil {
			return err
		}
	}
	return fmt.Errorf("a page in object %s is %w", name, file.ErrCorrupt)
}

// spill uploads the changed pages if they take too much memory.
func (m *module) spill() error {
	if m.tree.Dirty() < maxDirtyPages {
		return nil
	}
	if err := m.outbox.Admit(); err != nil {
		return err
	}
	_, err := m.sendPages()
	return err
}

// sendPages starts to upload the changed pages as one pack, and returns the root.
func (m *module) sendPages() (tree.Ref, error) {
	// The pack's own entry is among its pages, and may add to them.
	p, entered := m.nextPack(), format.PackEntry{}
	for {
		if err := m.applyFrees(); err != nil {
			return tree.Ref{}, err
		}
		blocks := file.Block(m.tree.Dirty()) * format.PageBlocks
		if blocks == entered.Blocks {
			break
		}
		if blocks > format.MaxPackBlocks {
			return tree.Ref{}, fmt.Errorf("too many pages have changed for one pack: %w", file.ErrIO)
		}
		next := format.PackEntry{Pages: true, Blocks: blocks, Live: blocks, Length: m.codec.PagePackLen(blocks)}
		if err := m.setPackEntry(p, entered, next); err != nil {
			return tree.Ref{}, err
		}
		entered = next
	}
	at := -format.PageBlocks
	_, _ = m.tree.Assign(func() (tree.Place, error) { // which cannot fail
		at += format.PageBlocks
		return format.Address{Pack: p, At: at}.Place(), nil
	})
	root, pages := m.tree.Encode()
	if len(pages) > 0 {
		data := make([]byte, 0, entered.Length)
		for _, page := range pages {
			data = append(data, page.Bytes...)
		}
		data = m.codec.Seal(p, data, format.PageManifest(data))
		for _, name := range p.Names(true) {
			m.outbox.Send(name, data)
		}
	}
	m.tree.Written()
	return root, nil
}
