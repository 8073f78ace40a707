package object

import (
	"slices"

	"loris/file"
	"loris/physical/object/internal/format"
)

// openPack is the pack of data that is being filled. It is not in the table yet.
type openPack struct {
	id      format.Pack // zero if there is none
	limit   file.Block
	data    []byte
	origins []format.Origin
	live    file.Block
}

func (p *openPack) blocks() file.Block { return file.Block(len(p.data) / file.BlockSize) }

// add returns what vouches for the blocks.
func (p *openPack) add(codec format.Codec, origin format.Origin, blocks [][]byte) (sums []byte) {
	// Most packs are either tiny or full.
	if need := int(origin.Span.Len().Bytes()); len(p.data)+need > cap(p.data) {
		room := p.limit + p.limit/128 // with the manifest
		if p.blocks()+origin.Span.Len() < mib/4 {
			room = mib / 4
		}
		p.data = slices.Grow(p.data, int(room.Bytes())-len(p.data))
	}
	p.data, sums = codec.AppendBlocks(p.data, blocks)
	p.origins, p.live = append(p.origins, origin), p.live+origin.Span.Len()
	return sums
}

// store puts blocks of a file in packs, and maps them.
func (m *module) store(id file.ID, first file.Block, blocks [][]byte) error {
	for len(blocks) > 0 {
		p := &m.open
		if p.id == (format.Pack{}) {
			p.id, p.limit = m.nextPack(), m.outbox.Ideal()
		}
		n := min(file.Block(len(blocks)), m.codec.ExtentBlocks()-first%m.codec.ExtentBlocks(), p.limit-p.blocks())
		e := format.Extent{First: first, Address: format.Address{Pack: p.id, At: p.blocks()}, Sealed: m.codec.Sealed()}
		e.Sums = p.add(m.codec, format.Origin{File: id, Span: file.Span{Start: first, End: first + n}}, blocks[:n])
		m.outbox.Hold(p.id.Name(format.Data), p.data)
		err := m.remap(id, e.Span(), &e)
		if err == nil && p.blocks() == p.limit {
			err = m.outbox.Admit()
			if err == nil {
				err = m.seal()
			}
		}
		if err != nil {
			return err
		}
		first, blocks = first+n, blocks[n:]
	}
	return nil
}

// seal starts to upload the open pack, if anything in it is still live.
func (m *module) seal() error {
	p, name := m.open, m.open.id.Name(format.Data)
	m.open = (openPack{})
	if p.live == 0 {
		m.releases.Add(1)
		m.outbox.Hold(name, nil)
		return nil
	}
	data := m.codec.Seal(p.id, p.data, format.DataManifest(p.origins))
	m.outbox.Send(name, data)
	return m.setPackEntry(p.id, format.PackEntry{}, format.PackEntry{Blocks: p.blocks(), Live: p.live, Length: int64(len(data))})
}

// free notes that blocks of a pack of data are garbage.
func (m *module) free(p format.Pack, blocks file.Block) {
	if p == m.open.id {
		m.open.live -= blocks
	} else {
		m.freed[p] += blocks
	}
}
