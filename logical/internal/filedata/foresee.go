package filedata

import (
	"errors"
	"slices"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/index"
	"loris/logical/internal/placer"
	"loris/logical/internal/txn"
)

// Need implements [txn.Applier]. In doubt, it says that a slow device is needed.
func (s *Store) Need(op []file.Change, policy file.Policy, fast chunk.Devices) (need txn.Need) {
	for i := range op {
		switch c := &op[i]; {
		case c.Kind == file.Write:
			need = max(need, s.writeNeeds(c, s.m.Index.Catalog().WithDefaults(c.File.Volume, policy), fast))
		case c.Kind == file.SetAttr && c.Key == file.PolicyKey && !creates(op, c.File):
			return txn.SlowDevice // the file's earlier writes follow the new policy too
		case c.Kind == file.RemoveAttr && c.Key == file.PolicyKey:
			return txn.SlowDevice
		}
	}
	return need
}

func creates(op []file.Change, id file.ID) bool {
	return slices.ContainsFunc(op, func(c file.Change) bool { return c.Kind == file.Create && c.File == id })
}

func (s *Store) writeNeeds(c *file.Change, policy file.Policy, fast chunk.Devices) (need txn.Need) {
	x, v := s.m.Index, s.m.Devices.View()
	slow := v.Online &^ fast
	f, err := x.File(c.File)
	if err != nil && !errors.Is(err, file.ErrNotFound) {
		return txn.SlowDevice
	}
	fresh := txn.NewPlace
	tooWide := policy.RAID == (file.RAID{Level: file.Stripe}) || placer.Counted(v, policy.RAID).Width() > (fast&v.Usable).Count()
	if (v.Tier(policy.Tier)|f.Home|s.streamDisks(policy, c.Span.End))&slow != 0 || tooWide {
		fresh = txn.SlowDevice
	}
	if f.Blocks == 0 {
		return fresh
	}
	first, end := chunk.Cover(c.Span)
	inPlace, small := first, s.writes.run(c.File, c.Span) <= smallWrite
	err = x.Ranges(c.File, c.Span, func(r index.Range) error {
		if small && !r.Data().And(r.Chunk.Within(c.Span)).Empty() {
			sites, err := s.landingSites(c.File, r, policy)
			if err != nil {
				return err
			}
			if sites != 0 && sites&slow == 0 && r.Chunk == inPlace {
				need, inPlace = max(need, txn.NewPlace), inPlace+1
				return nil
			}
		}
		pl, err := s.firstOverwritable(c.File, r, policy, false)
		switch {
		case pl == nil:
		case pl.Devices()&slow != 0 || tooWide:
			need = txn.SlowDevice
		case r.Chunk == inPlace:
			inPlace++
		}
		return err
	})
	switch {
	case err != nil:
		return txn.SlowDevice
	case inPlace < end:
		return max(need, fresh)
	}
	return need
}

// firstOverwritable returns the placement that a write to a chunk would go into, or nil.
func (s *Store) firstOverwritable(id file.ID, r index.Range, policy file.Policy, landing bool) (*chunk.Placement, error) {
	for _, extent := range largestFirst(r.Extents) {
		pl, err := s.overwritable(id, extent, policy, landing)
		if pl != nil || err != nil {
			return pl, err
		}
	}
	return nil, nil
}

// survey returns the chunks that the changes of a flight write to. It needs no Tx.
func (b *batch) survey(changes []file.Change) (writes []*chunkWrite) {
	for len(changes) > 0 {
		n := 1
		for n < len(changes) && changes[n].File == changes[0].File {
			n++
		}
		writes, changes = append(writes, b.surveyFile(changes[:n])...), changes[n:]
	}
	return writes
}

// surveyFile returns none if the file's entries cannot be read.
func (b *batch) surveyFile(changes []file.Change) (writes []*chunkWrite) {
	f := &stagedFile{File: &File{ID: changes[0].File}}
	var punched []file.Span // in order
	for i := range changes {
		switch c := &changes[i]; c.Kind {
		case file.Write:
			f.write(c)
		case file.Create:
			punched = []file.Span{file.Whole()}
		case file.Punch:
			punched = append(punched, c.Span)
		default:
		}
	}
	if len(f.edits) == 0 {
		return nil
	}
	policy, home, err := b.foreseePolicy(changes)
	if err != nil {
		return nil
	}
	for _, at := range f.chunks() {
		w := &chunkWrite{file: f, edit: f.edits[at], policy: policy, home: home, entry: index.Range{Chunk: at}}
		for len(punched) > 0 && punched[0].End <= at.Block(0) {
			punched = punched[1:]
		}
		for i := 0; i < len(punched) && punched[i].Start < at.Block(chunk.Blocks); i++ {
			w.punched = w.punched.Or(at.Within(punched[i]))
		}
		writes = append(writes, w)
	}
	return writes
}

// foreseePolicy returns the policy and the home that a file will have after its changes.
func (b *batch) foreseePolicy(changes []file.Change) (policy file.Policy, home chunk.Devices, err error) {
	x, id := b.m.Index, changes[0].File
	policy = x.Catalog().WithDefaults(id.Volume, file.Policy{})
	if !creates(changes, id) {
		var f index.File
		f, err = x.File(id)
		if err != nil {
			return policy, 0, err
		}
		home = f.Home
		policy, err = x.EffectivePolicy(id)
	}
	for i := range changes {
		c := &changes[i]
		if c.Key != file.PolicyKey {
			continue
		}
		var next file.Policy
		next, err = file.Policy{}, nil
		if c.Kind == file.SetAttr {
			next, err = file.DecodePolicy(c.Value)
		}
		next = x.Catalog().WithDefaults(id.Volume, next)
		if next.Tier != policy.Tier {
			home = 0
		}
		policy = next
	}
	return policy, home, err
}

// plan decides where a flight's write goes. It needs no Tx. The index still has what the
// flight punches out, and an extent that is about to change cannot be written into.
func (b *batch) plan(w *chunkWrite) (err error) {
	w.entry, err = b.m.Index.Range(w.file.ID, w.entry.Chunk)
	if err != nil {
		return err
	}
	w.edit.apart = !w.entry.Data().And(w.punched).Empty()
	w.old, err = b.direct(w.file, w.entry, w.edit, w.policy)
	w.edit.overwrites = w.edit.overwrites && !w.entry.Data().Minus(w.punched).Empty()
	return err
}
