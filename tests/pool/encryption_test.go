package pool

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"

	"loris/file"
	"loris/file/filetest"
	"loris/internal/lib/crypt"
	"loris/internal/testrig/simpool"
	"loris/logical"
	"loris/physical"
	"loris/physical/extent"
)

func encrypted(t *testing.T, raid string, specs ...simpool.Spec) *simpool.Rig {
	return simpool.New(t, simpool.Config{Key: simpool.NewKey()}, raid, specs...)
}

func TestEncryptedConformance(t *testing.T) {
	for raid, specs := range map[string][]simpool.Spec{"parity:2+1": simpool.Mixed(64, 128, 96), "mirror": {simpool.Mixed(128)[0], simpool.Remote(1024)}} {
		t.Run(raid, func(t *testing.T) {
			t.Parallel()
			filetest.Run(t, func(t *testing.T) filetest.Subject {
				r := encrypted(t, raid, specs...)
				t.Cleanup(r.Check)
				return filetest.Subject{Store: r.Store(), Volume: logical.MainVolume, Reopen: func() file.Store {
					r.Reopen()
					return r.Store()
				}}
			})
		})
	}
}

// nonces records all that a key seals with.
type nonces struct {
	mu      sync.Mutex
	seen    map[crypt.Nonce]bool
	repeats int
}

func (n *nonces) note(nonce crypt.Nonce) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.seen[nonce] {
		n.repeats++
	}
	n.seen[nonce] = true
}

// Each fork is a copy of all devices, in a state that the forks before it have left behind. Two
// forks have each seed, so they do the same work from the same state, up to the same power cuts.
func TestNoNonceRepeatsAcrossPowerCutsAndCopies(t *testing.T) {
	t.Parallel()
	n := &nonces{seen: map[crypt.Nonce]bool{}}
	config := simpool.Config{Key: simpool.NewKey().Witnessed(n.note)}
	for _, specs := range [][]simpool.Spec{simpool.Mixed(64, 64, 96, 80), append(simpool.Mixed(64, 64, 96), simpool.Remote(1024))} {
		base := newModel(simpool.New(t, config, "mirror", specs...), 0)
		base.run(60, everyRAID()...)
		base.Must(base.checkpoint())
		base.Close()
		for fork := range rounds(6) {
			t.Run(fmt.Sprint(specs[3].Layout, " fork ", fork), func(t *testing.T) {
				m := base.fork(t, fork/2)
				m.Open()
				for range 4 {
					m.Power.CutAfter(1 + m.rand.IntN(120))
					for !m.Power.Off() {
						m.run(50, everyRAID()...)
					}
					m.reboot()
				}
				m.Check()
			})
		}
	}
	if n.repeats > 0 || len(n.seen) < 10_000 {
		t.Errorf("%d of %d nonces were used again", n.repeats, len(n.seen))
	}
}

func TestRandomWorkEncrypted(t *testing.T) {
	t.Parallel()
	for seed := range rounds(2) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := newModel(encrypted(t, "mirror", simpool.Mixed(64, 64, 96, 80)...), seed)
			for range 2 {
				m.run(150, everyRAID()...)
				m.Must(m.Pool.Tidy(t.Context()))
				m.verify()
				m.Check()
				m.Open()
			}
			for _, block := range slices.Concat(m.blocksOf(0), m.blocksOf(1)) {
				// A model's block repeats its first 16 bytes. One that was discarded repeats one byte.
				if bytes.Equal(block[2048:2064], block[2064:2080]) && bytes.Count(block[2048:2064], block[2048:2049]) < 16 {
					t.Fatalf("a block is in the clear: %x", block[:32])
				}
			}
		})
	}
}

func (m *model) blocksOf(disk int) (blocks [][]byte) {
	for _, at := range inUse(m.Disks[disk]) {
		blocks = append(blocks, m.Disks[disk].Peek(at))
	}
	return blocks
}

// versions remembers all that each block of a disk has held.
type versions map[file.Block][][]byte

func (v versions) note(m *model) {
	for _, at := range inUse(m.Disks[0]) {
		block := m.Disks[0].Peek(at)
		if !slices.ContainsFunc(v[at], func(known []byte) bool { return bytes.Equal(known, block) }) {
			v[at] = append(v[at], block)
		}
	}
}

// rewritten returns a crashed pool with a batch in its log, and the past of its first disk.
func rewritten(t *testing.T, raid string, disks int) (*model, versions) {
	m := newModel(encrypted(t, raid, slices.Repeat([]simpool.Spec{{MiB: 64, Layout: "extent", Class: physical.SSD}}, disks)...), 0)
	past, id := versions{}, m.stream(3, "")
	for range 4 {
		m.Must(errors.Join(m.write(id, 0, 2), m.sync(id)))
		past.note(m)
		m.Must(m.checkpoint())
		past.note(m)
	}
	m.Must(errors.Join(m.write(id, 1, 1), m.sync(id)))
	m.Abandon()
	past.note(m)
	return m, past
}

// tamper runs a test on copies of a pool, in each of which one block of the first disk is changed,
// swapped with another, or replaced by an earlier version of itself.
func tamper(t *testing.T, base *model, past versions, test func(*model)) {
	places := slices.Sorted(maps.Keys(past))
	for i, at := range places {
		now, other := base.Disks[0].Peek(at), places[(i+2)%len(places)]
		try := func(how string, change func(m *model)) {
			t.Run(fmt.Sprint("block ", at, " ", how), func(t *testing.T) {
				m := base.fork(t, uint64(at))
				change(m)
				test(m)
			})
		}
		try("changed", func(m *model) {
			m.Disks[0].FlipBit(at, m.rand.IntN(8*len(bytes.TrimRight(now, "\x00"))+1)%(8*file.BlockSize))
		})
		try("swapped", func(m *model) {
			m.Disks[0].Poke(at, base.Disks[0].Peek(other))
			m.Disks[0].Poke(other, now)
		})
		for age, earlier := range past[at] {
			if !bytes.Equal(earlier, now) {
				try(fmt.Sprint("put back to ", age), func(m *model) { m.Disks[0].Poke(at, earlier) })
			}
		}
	}
}

func TestTamperingWithAMirrorIsRepaired(t *testing.T) {
	t.Parallel()
	base, past := rewritten(t, "mirror", 2)
	tamper(t, base, past, func(m *model) {
		m.Open()
		m.recovered()
		m.verify()
		m.scrub()
		m.Check()
		m.survives(1)
	})
}

func TestTamperingWithTheOnlyCopyGivesNoWrongBytes(t *testing.T) {
	t.Parallel()
	base, past := rewritten(t, "none", 1)
	base.Open() // the last batch of a log can be cut off unnoticed, as the manual says
	base.recovered()
	base.Close()
	past.note(base)
	unreadable := 0
	tamper(t, base, past, func(m *model) {
		m.Must(m.TryOpen(true))
		m.recovered()
		unreadable += m.compare(m.live()[0])
	})
	if unreadable == 0 {
		t.Error("no read has failed, so no block in use was hit")
	}
}

func TestTamperingWithABucketIsRepaired(t *testing.T) {
	t.Parallel()
	base := newModel(encrypted(t, "mirror", ssdAndBucket()...), 0)
	id := base.stream(4, "")
	base.Must(errors.Join(base.checkpoint(), base.write(id, 0, 2), base.checkpoint()))
	base.Close()
	objects := base.Buckets[1].Objects()
	for name, data := range objects {
		forgeries := [][]byte{slices.Concat(data[len(data)/2:], data[:len(data)/2]), slices.Concat([]byte{^data[0]}, data[1:])}
		for other := range objects {
			if other != name && other[len(other)-2:] == name[len(name)-2:] {
				forgeries = append(forgeries, objects[other])
			}
		}
		for i, forgery := range forgeries {
			t.Run(fmt.Sprint(name[:5], i), func(t *testing.T) {
				m := base.fork(t, 0)
				m.Buckets[1].Replace(name, forgery)
				m.Open()
				m.verify()
				m.scrub()
				m.Close()
				m.survives(0)
			})
		}
	}
}

// opens reports whether a passphrase unlocks some devices.
func (m *model) opens(passphrase string, disks ...int) bool {
	var tables []crypt.Slots
	for _, i := range disks {
		member, err := m.LockedMember(i)
		m.Must(err)
		tables = append(tables, member.(physical.Encrypter).Slots())
		m.Must(member.Close())
	}
	_, _, err := crypt.Unlock(m.Key.Pool(), crypt.Secret(passphrase), tables)
	return err == nil
}

// setSlots gives a table to all devices of the closed pool, until the power fails.
func (m *model) setSlots(slots crypt.Slots) {
	for i := range m.Disks {
		member, err := m.Member(i)
		if err == nil {
			err = errors.Join(member.(physical.Encrypter).SetSlots(slots), member.Close())
		}
		m.unlessCut(err)
	}
}

func TestPowerCutDuringAChangeOfKeys(t *testing.T) {
	t.Parallel()
	const old, next = simpool.Passphrase, "the next one"
	base := newModel(encrypted(t, "mirror", ssdAndBucket()...), 0)
	base.stream(5, "")
	base.Must(base.checkpoint())
	base.Close()
	first := simpool.SlotsOf(base.Key)
	base.setSlots(first)
	wrapper, err := crypt.NewWrapper(crypt.Secret(next), crypt.LeastCosts())
	base.Must(err)
	both, _, err := base.Key.Add(first, wrapper, 0)
	base.Must(err)
	last, err := base.Key.Remove(both, 1, 0)
	base.Must(err)
	encoded := first.Encode()
	wrapped := encoded[len(encoded)-32-48 : len(encoded)-32]

	added := false
	atEveryStep(t, base, (*model).Close, func(m *model) {
		m.setSlots(both)
		added = !m.Power.Off()
		m.setSlots(last)
	}, func(m *model) {
		m.Abandon()
		for _, disks := range [][]int{{0}, {1}, {0, 1}} {
			if !m.opens(map[bool]string{false: old, true: next}[added], disks...) {
				m.T.Errorf("devices %v do not open; the new key was added: %v", disks, added)
			}
		}
		m.setSlots(last) // as the next mount would
		m.setSlots(last) // and one more, as a head of the dead writer may have arrived late
		stored := m.Buckets[1].Objects()
		stored["the disk"] = slices.Concat(m.blocksOf(0)...)
		for name, data := range stored {
			if bytes.Contains(data, wrapped) {
				m.T.Errorf("the old slot is still in %s, of %q", name, slices.Sorted(maps.Keys(stored)))
			}
		}
		m.Open()
		m.verify()
	})
}

// masked hides a member's optional interfaces.
type masked struct{ physical.Member }

// outside is a layout that knows nothing of encryption.
type outside struct{ physical.Layout }

func TestEncryptedPoolTakesNothingThatWouldWriteInTheClear(t *testing.T) {
	t.Parallel()
	r := encrypted(t, "mirror", simpool.Mixed(64, 64)...)
	key, spec := r.Key, simpool.Mixed(64)[0]
	hidden, err := r.NewDisk(spec)
	r.Must(err)
	hidden.Member = masked{hidden.Member}
	r.Key = nil
	plain, err := r.NewDisk(spec)
	r.Must(err)
	r.Key = key
	for _, c := range []logical.Candidate{plain, hidden} {
		if err := r.Pool.Add([]logical.Candidate{c}); !errors.Is(err, file.ErrInvalid) {
			t.Errorf("adding %s gave %v", c.Name, err)
		}
	}
	r.Close()

	locked, err := r.LockedMember(0)
	r.Must(err)
	_, openErr := logical.Open([]physical.Member{locked}, logical.Options{})
	_, moduleErr := locked.Module(nil, physical.Options{})
	for _, err := range []error{openErr, moduleErr, locked.WriteRecord(physical.Record{}), locked.WriteLog(0, nil)} {
		if !errors.Is(err, physical.ErrLocked) {
			t.Errorf("a locked device gave %v", err)
		}
	}

	layouts := []physical.Layout{outside{extent.Layout{}}}
	if _, err := physical.Open(r.Disks[0].Open(), layouts); err == nil {
		t.Error("an outside layout opens an encrypted device")
	}
	member, err := physical.Format(r.Disks[3].Open(), plain.Member.Label(), layouts)
	r.Must(err)
	if err := member.(physical.Encrypter).Encrypt(key, simpool.SlotsOf(key)); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("encrypting an outside layout gave %v", err)
	}
}
