package physical_test

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/testrig/simpool"
	"loris/physical"
)

// A checksum stops nobody who changes a record on purpose.
func TestForgedRecordCountsAsTorn(t *testing.T) {
	for field, offset := range map[string]int{"serial": 56, "sequence": 64, "body": 72} {
		r := simpool.New(t, simpool.Config{Key: simpool.NewKey()}, "none", simpool.Mixed(64)...)
		r.Close()
		newest := func() (physical.Member, physical.Record) {
			m, err := r.Member(0)
			r.Must(err)
			records, err := m.Records()
			r.Must(err)
			return m, records[0]
		}
		m, _ := newest()
		want := physical.Record{Sequence: 7, Body: []byte("the newest")}
		r.Must(m.WriteRecord(want))
		for _, at := range []file.Block{128, 192} { // the front copies of both slots
			block := r.Disks[0].Peek(at)
			block[offset] += 4
			binary.LittleEndian.PutUint64(block[8:], xxhash.Sum64(block[16:]))
			r.Disks[0].Poke(at, block)
		}
		m, got := newest()
		bad, err := m.Mend(true)
		if got.Sequence != want.Sequence || !bytes.Equal(got.Body, want.Body) || bad != 1 || err != nil {
			t.Errorf("with a forged %s: record %d, %d bad copies, %v", field, got.Sequence, bad, err)
		}
	}
}
