package core_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/google/uuid"

	"loris/file"
	"loris/file/filetest"
	"loris/internal/lib/crypt"
	"loris/physical"
	"loris/physical/extent"
	"loris/physical/internal/core"
	"loris/physical/log"
)

// sealed is a layout whose modules are encrypted.
type sealed struct {
	physical.Layout
	open   func(physical.Device, physical.Root, physical.Options, *crypt.Cipher) (physical.Module, error)
	cipher *crypt.Cipher
}

func (s sealed) Open(area physical.Device, root physical.Root, options physical.Options) (physical.Module, error) {
	return s.open(area, root, options, s.cipher)
}

func sealedLayouts() []physical.Layout {
	cipher := crypt.NewKey(uuid.New()).Cipher(uuid.New())
	return []physical.Layout{sealed{extent.Layout{}, extent.Layout{}.OpenEncrypted, cipher}, sealed{log.Layout{}, log.Layout{}.OpenEncrypted, cipher}}
}

func eachSealed(t *testing.T, test func(*testing.T, kind)) {
	for _, layout := range sealedLayouts() {
		t.Run(layout.Name(), func(t *testing.T) { test(t, kind{layout, true}) })
	}
}

func TestEncryptedConformance(t *testing.T) {
	eachSealed(t, func(t *testing.T, k kind) {
		filetest.Run(t, func(t *testing.T) filetest.Subject {
			r := newRig(t, k, 128*mib, 1)
			t.Cleanup(r.finish)
			return filetest.Subject{Store: r.Module, Volume: volume, Reopen: func() file.Store {
				r.tidy()
				r.reopen()
				return r.Module
			}}
		})
	})
}

func TestEncryptedBlockIsKnownByItsContents(t *testing.T) {
	eachSealed(t, func(t *testing.T, k kind) {
		r, written := newRig(t, k, 4*mib, 1), write(id(1), 0, 2, 7)
		before := bytes.Join(written.Blocks, nil)
		r.apply(create(id(1)), written)
		verifier := r.Module.(physical.Verifier)
		if verifier.Contradicts(id(1), 1, written.Blocks[1]) || !verifier.Contradicts(id(1), 1, written.Blocks[0]) {
			t.Error("the module does not tell its own block from another")
		}
		if !bytes.Equal(before, bytes.Join(written.Blocks, nil)) {
			t.Error("the caller's blocks have changed")
		}
	})
}

// Seals take four times the room of checksums, and what is called free must allow for that.
func TestEncryptedModuleHoldsWhatItCallsFree(t *testing.T) {
	eachSealed(t, func(t *testing.T, k kind) {
		r := newRig(t, k, 128*mib, 1)
		r.apply(create(id(1)))
		free := r.Usage().Free()
		for at := file.Block(0); at < free; at += mib {
			r.apply(write(id(1), at, min(free, at+mib), 1))
			if at%(32*mib) == 0 {
				r.checkpoint()
			}
		}
		r.checkpoint()
		if u := r.Usage(); u.Used > u.Size+free/100 || u.Free() > free/50 {
			t.Errorf("after the %d blocks that were free, the usage is %+v", free, u)
		}
		r.finish()
	})
}

func TestRootOpensOnlyAsItWasWritten(t *testing.T) {
	encrypted := sealedLayouts()[0]
	for _, pair := range [][2]physical.Layout{{encrypted, extent.Layout{}}, {extent.Layout{}, encrypted}} {
		r := newRig(t, kind{layout: pair[0]}, 4*mib, 1)
		r.apply(create(id(1)))
		r.checkpoint()
		if _, err := pair[1].Open(r.disk.Open(), r.root, r.options); err == nil {
			t.Errorf("%T opens the root of %T", pair[1], pair[0])
		}
	}
}

// An earlier page is authentic by itself. Only its parent can tell that it is stale.
func TestEncryptedModuleRefusesAnEarlierVersion(t *testing.T) {
	eachSealed(t, func(t *testing.T, k kind) {
		r := newRig(t, k, 4*mib, 1)
		r.apply(create(id(1)), write(id(1), 0, 1, 1))
		r.checkpoint()
		early := r.disk.Clone(r.power)
		earlyPages, err := core.CopiesOf(r.Module)
		r.must(err)
		r.apply(write(id(1), 0, 1, 2))
		r.checkpoint()
		pages, err := core.CopiesOf(r.Module)
		r.must(err)
		for _, site := range pages[0] {
			for half, at := range site {
				r.disk.Poke(at, early.Peek(earlyPages[0][0][half]))
			}
		}
		r.open()
		if err := r.Read(id(1), 0, buffers(1), file.Requested); !errors.Is(err, physical.ErrBroken) {
			t.Errorf("with the earlier root page, reading gave %v", err)
		}
	})
}

func TestEncryptedModuleIsSwept(t *testing.T) {
	eachSealed(t, func(t *testing.T, k kind) {
		r := newRig(t, k, 16*mib, 1)
		r.apply(create(id(1)), write(id(1), 0, 4*mib, 1))
		r.reopen()
		sweeper, lookups := r.Module.(physical.Sweeper), []physical.Lookup{{File: id(1), Span: span(0, 4*mib)}}
		sweeper.Locate(lookups)
		if len(lookups[0].Extents) == 0 {
			t.Fatal("the file was not found")
		}
		e := lookups[0].Extents[len(lookups[0].Extents)-1]
		reads := []physical.ExtentRead{{Extent: &e, Blocks: buffers(e.Span.Len())}}
		sweeper.ReadExtents(reads)
		if reads[0].Err != nil || !stamp(1+e.Span.Start).matches(reads[0].Blocks[0]) {
			t.Errorf("the last extent is wrong: %v", reads[0].Err)
		}
	})
}
