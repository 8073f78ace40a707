package intent

import (
	"encoding/binary"

	"loris/file"
	"loris/internal/lib/crypt"
)

// In an encrypted pool, a batch has a sealed message in place of its operations. That fills the
// batch's last block, so as not to show how long a name is. Its plaintext:
//
//	length u32 | operations | zeros
//
// Its context is the batch's tag and block, so a batch counts nowhere else and in no other log.
const (
	lengthLen     = 4
	sealedFraming = batchHeader + lengthLen + crypt.SealLen
)

// Encrypt has all batches sealed with a cipher, unless that is nil. It comes before all other calls.
func (j *Journal) Encrypt(cipher *crypt.Cipher) { j.cipher = cipher }

// Cipher returns what was given to Encrypt.
func (j *Journal) Cipher() *crypt.Cipher { return j.cipher }

// sealBatch returns the encrypted form of a plain batch, but for its checksum.
func sealBatch(cipher *crypt.Cipher, plain []byte) []byte {
	operations := plain[batchHeader:]
	buf := make([]byte, file.BlocksFor(int64(sealedFraming+len(operations))).Bytes())
	copy(buf, plain[:batchHeader])
	binary.LittleEndian.PutUint32(buf[20:], uint32(len(buf)-batchHeader))
	body := buf[batchHeader : len(buf)-crypt.SealLen]
	binary.LittleEndian.PutUint32(body, uint32(len(operations)))
	copy(body[lengthLen:], operations)
	cipher.Seal(body[:0], crypt.LogBatch, buf[8:20], body)
	return buf
}

// openBatch returns the operations of an encrypted batch, if it is authentic.
func openBatch(cipher *crypt.Cipher, batch []byte) (operations []byte, ok bool) {
	body, ok := cipher.Open(nil, crypt.LogBatch, batch[8:20], batch[batchHeader:])
	if !ok || len(body) < lengthLen {
		return nil, false
	}
	length, rest := int64(binary.LittleEndian.Uint32(body)), body[lengthLen:]
	return rest[:min(length, int64(len(rest)))], length <= int64(len(rest))
}
