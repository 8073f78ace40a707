package naming_test

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/cespare/xxhash/v2"
)

// The framing of a stream, written from docs/stream.md.
const (
	preludeLen = 16
	headLen    = 8
	sumLen     = 8
	endKind    = 9
)

// unframed returns the records of a stream as: kind u8 | length u8 | body.
func unframed(input []byte) (bodies []byte) {
	for rest := input[preludeLen:]; len(rest) > 0; {
		kind, length := rest[0], binary.LittleEndian.Uint32(rest)>>8
		if kind > 1 && kind < endKind {
			bodies = append(append(bodies, kind, byte(length)), rest[headLen:][:length]...)
		}
		rest = rest[headLen+length+sumLen:]
	}
	return bodies
}

// framed puts records, as unframed returns them, into a stream that has none.
func framed(empty, bodies []byte) []byte {
	out := empty[:len(empty)-headLen-sumLen]
	add := func(kind byte, body []byte) {
		digest, start := xxhash.NewWithSeed(binary.LittleEndian.Uint64(out[len(out)-sumLen:])), len(out)
		out = binary.LittleEndian.AppendUint32(out, uint32(len(body))<<8|uint32(kind))
		out = binary.LittleEndian.AppendUint32(out, crc32.Checksum(out[start:], crc32.MakeTable(crc32.Castagnoli)))
		out = append(out, body...)
		_, _ = digest.Write(out[start:])
		out = binary.LittleEndian.AppendUint64(out, digest.Sum64())
	}
	for len(bodies) >= 2 {
		end := min(len(bodies), 2+int(bodies[1]))
		add(bodies[0], bodies[2:end])
		bodies = bodies[end:]
	}
	add(endKind, nil)
	return out
}
