package object_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/uuid"

	"loris/file"
	"loris/internal/testrig/simdev"
	"loris/physical"
	"loris/physical/object"
)

const mib file.Block = 256

// rig is a member and its module, driven as a pool would.
type rig struct {
	physical.Module
	t       testing.TB
	connect func() object.Store
	member  physical.Member
	damaged int

	power  *simdev.Power
	bucket *simdev.Bucket
}

func newLabel() physical.Label {
	return physical.Label{Pool: physical.PoolID(uuid.New()), PoolName: "tank", Device: physical.DeviceID(uuid.New()), Layout: object.Layout}
}

func newRig(t testing.TB, size int64, connect func() object.Store) *rig {
	r := &rig{t: t, connect: connect}
	var err error
	r.member, err = object.Format(connect(), newLabel(), size)
	r.must(err)
	r.openModule(nil)
	t.Cleanup(func() { _ = r.member.Close() })
	return r
}

func simulated(t testing.TB, size int64, seed uint64) *rig {
	power := simdev.NewPower(seed)
	bucket := power.Bucket()
	r := newRig(t, size, func() object.Store { return bucket.Open() })
	r.power, r.bucket = power, bucket
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) openModule(root physical.Root) {
	var err error
	r.Module, err = r.member.Module(root, physical.Options{Damaged: func(error) { r.damaged++ }})
	r.must(err)
}

// checkpoint keeps the root in a record with a sequence.
func (r *rig) checkpoint(sequence uint64) error {
	root, err := r.Commit()
	if err == nil {
		err = r.member.WriteRecord(physical.Record{Sequence: sequence, Body: root})
	}
	if err == nil {
		r.Release()
	}
	return err
}

// restart opens the newest record, and returns its sequence.
func (r *rig) restart() uint64 {
	r.t.Helper()
	r.must(r.member.Close())
	member, err := object.Open(r.connect())
	r.must(err)
	records, err := member.Records()
	r.must(err)
	records, r.member = append(records, physical.Record{}), member
	r.openModule(records[0].Body)
	return records[0].Sequence
}

func (r *rig) reopen() {
	r.t.Helper()
	r.must(r.checkpoint(0))
	r.restart()
}

func (r *rig) check() {
	r.t.Helper()
	var problems []error
	r.must(r.Check(func(problem error) { problems = append(problems, problem) }))
	r.must(errors.Join(problems...))
}

// tidy works until nothing is left to do.
func (r *rig) tidy() {
	r.t.Helper()
	for round := 0; ; round++ {
		before := r.Usage()
		for more := true; more; {
			var err error
			more, err = r.Tidy(true)
			r.must(err)
		}
		if r.Usage() == before {
			return
		}
		r.must(r.checkpoint(0))
		if round == 20 {
			r.t.Fatal("tidying does not end")
		}
	}
}

func (r *rig) scrub() (total physical.Scrubbed, err error) {
	for cursor, first := []byte(nil), true; (first || cursor != nil) && err == nil; first = false {
		var done physical.Scrubbed
		cursor, done, err = r.Scrub(cursor)
		total.Checked, total.Repaired = total.Checked+done.Checked, total.Repaired+done.Repaired
	}
	return total, err
}

// stored returns the names of the objects that end in a suffix, and their bytes.
func (r *rig) stored(suffix string) (names []string, size int64) {
	for name, data := range r.bucket.Objects() {
		if strings.HasSuffix(name, suffix) {
			names, size = append(names, name), size+int64(len(data))
		}
	}
	return names, size
}

func fileID(n int) file.ID { return file.ID{Volume: 1, Number: file.Number(n)} }

func content(seed int, blocks file.Block) []byte {
	data := make([]byte, blocks.Bytes())
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(data)
	return data
}

// put makes file n, with content of its own.
func (r *rig) put(n int, blocks file.Block) {
	r.t.Helper()
	r.must(r.Apply([]file.Change{{Kind: file.Create, File: fileID(n)}, file.WriteBlocks(fileID(n), 0, file.Split(content(n, blocks)))}))
}

func (r *rig) remove(n int) {
	r.t.Helper()
	r.must(r.Apply([]file.Change{{Kind: file.Delete, File: fileID(n)}}))
}

// get reads file n a mebibyte at a time. Wrong bytes end the test.
func (r *rig) get(n int, blocks file.Block) error {
	r.t.Helper()
	got := make([]byte, blocks.Bytes())
	for at := file.Block(0); at < blocks; at += mib {
		if bad, cause := r.Fetch(fileID(n), at, file.Split(got)[at:min(blocks, at+mib)]); len(bad) > 0 {
			return cause
		}
	}
	if !bytes.Equal(got, content(n, blocks)) {
		r.t.Fatalf("file %d has wrong bytes", n)
	}
	return nil
}
