package intent

import (
	"bytes"
	"encoding/binary"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/google/uuid"

	"loris/file"
	"loris/internal/lib/crypt"
)

// A checksum stops nobody who changes a batch on purpose.
func TestSealedBatchCountsOnlyInItsOwnPlace(t *testing.T) {
	cipher, logs := crypt.NewKey(uuid.New()).Cipher(uuid.Nil), Logs{Current: 2, Next: 5}
	ops := []*Operation{{encoded: encodeOp([]file.Change{{Kind: file.SetAttr, Key: "name", Value: []byte("value")}})}}
	for name, c := range map[string]struct {
		batch []byte
		want  int
	}{
		"its own":           {encodeBatch(cipher, 2, 0, ops), 1},
		"of an earlier log": {encodeBatch(cipher, 8, 0, ops), 0},
		"from further on":   {encodeBatch(cipher, 2, 1, ops), 0},
		"plain":             {encodeBatch(nil, 2, 0, ops), 0},
	} {
		r, le := make(region, 8*file.BlockSize), binary.LittleEndian
		copy(r, c.batch)
		le.PutUint64(r[8:], 2)
		le.PutUint32(r[16:], 0)
		le.PutUint64(r, xxhash.Sum64(r[8:batchHeader+le.Uint32(r[20:])]))
		if got, _, err := Read(logs, []Region{r}, cipher); err != nil || len(got) != c.want {
			t.Errorf("%s: %v, %v", name, got, err)
		}
		if c.want > 0 && bytes.Contains(r, []byte("value")) {
			t.Error("the batch is in the clear")
		}
	}
}

func FuzzSealedBatch(f *testing.F) {
	cipher := crypt.NewKey(uuid.New()).Cipher(uuid.Nil)
	f.Add([]byte{1, 0, 0, 0, 7, 0})
	f.Fuzz(func(t *testing.T, body []byte) {
		header := make([]byte, batchHeader)
		operations, ok := openBatch(cipher, cipher.Seal(header, crypt.LogBatch, header[8:20], body))
		if ok && !bytes.HasPrefix(body[lengthLen:], operations) {
			t.Errorf("%x gave %x", body, operations)
		}
	})
}
