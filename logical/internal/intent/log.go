package intent

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/cespare/xxhash/v2"

	"loris/file"
	"loris/internal/lib/crypt"
	"loris/internal/lib/precheck"
	"loris/internal/lib/wire"
	"loris/logical/internal/chunk"
)

// Tag is the random name of the log between two checkpoints. Its lowest bit
// says which half of each device's log region it lies in.
type Tag uint64

// Successor returns a new tag for the other half.
func (t Tag) Successor() Tag { return Tag(rand.Uint64())&^1 | ^t&1 }

// Start returns where the log begins in a region of the given size.
func (t Tag) Start(region file.Block) file.Block { return file.Block(t&1) * (region / 2) }

// Logs names the logs that follow a checkpoint. Next takes the operations that
// come after the next checkpoint's cut, while that checkpoint is being written.
type Logs struct {
	Current, Next Tag
	Devices       chunk.Devices
}

// Following returns the logs of the next checkpoint, on some devices.
func (l Logs) Following(devices chunk.Devices) Logs {
	return Logs{Current: l.Next, Next: l.Next.Successor(), Devices: devices}
}

// Valid reports whether the two logs lie in different halves.
func (l Logs) Valid() bool { return (l.Current^l.Next)&1 == 1 }

// A log is a run of batches, each padded with zeros to whole blocks:
//
//	xxhash u64 | tag u64 | block u32 | length u32 | operations
//
// The hash covers all that follows it but the padding. block is where the batch
// lies in its log. An operation, with numbers as varints:
//
//	changes | changes × (kind u8 | volume | number | fields)
//
//	Write           start | end | the blocks
//	Punch, Reserve  start | end
//	Resize          size
//	SetAttr         key | value, each with its length
//	RemoveAttr      key
const batchHeader = 24

// maxLogSize bounds what is read and held in memory, whatever a label claims.
const maxLogSize file.Block = 16 << 20 / file.BlockSize

func encodeBatch(cipher *crypt.Cipher, tag Tag, at file.Block, ops []*Operation) []byte {
	size := batchHeader
	for _, op := range ops {
		size += len(op.encoded)
	}
	buf := make([]byte, batchHeader, file.BlocksFor(int64(size)).Bytes())
	for _, op := range ops {
		buf = append(buf, op.encoded...)
	}
	le := binary.LittleEndian
	le.PutUint64(buf[8:], uint64(tag))
	le.PutUint32(buf[16:], uint32(at))
	le.PutUint32(buf[20:], uint32(size-batchHeader))
	if cipher != nil {
		buf = sealBatch(cipher, buf)
	}
	le.PutUint64(buf, xxhash.Sum64(buf[8:]))
	return buf[:cap(buf)]
}

// encodedSize returns at least the length of what encodeOp returns.
func encodedSize(op []file.Change) int {
	size := 4
	for i := range op {
		size += 36 + len(op[i].Key) + len(op[i].Value) + len(op[i].Blocks)*file.BlockSize
	}
	return size
}

func encodeOp(op []file.Change) []byte {
	w := make(wire.Writer, 0, encodedSize(op))
	w.Int(int64(len(op)))
	for i := range op {
		c := &op[i]
		w.U8(uint8(c.Kind))
		w.ID(c.File)
		switch c.Kind {
		case file.Write, file.Punch, file.Reserve:
			w.Block(c.Span.Start)
			w.Block(c.Span.End)
		case file.Resize:
			w.Int(c.Size)
		case file.SetAttr, file.RemoveAttr:
			w.Text(string(c.Key))
		case file.Create, file.Delete, file.Touch:
		}
		if c.Kind == file.SetAttr {
			w.Bytes(c.Value)
		}
		for i := 0; c.Kind == file.Write && i < len(c.Blocks); i++ {
			w.Raw(c.Blocks[i])
		}
	}
	return w
}

func decodeOps(body []byte) (ops [][]file.Change, err error) {
	r := wire.Read(body)
	for r.Len() > 0 {
		var op []file.Change
		for n := r.Int(int64(r.Len())); n > 0; n-- {
			r.Require(r.Len() > 0)
			if r.Len() == 0 {
				break
			}
			op = append(op, decodeChange(&r))
		}
		r.Require(len(op) > 0)
		ops = append(ops, op)
	}
	if err := r.Done("the intent log"); err != nil {
		return nil, err
	}
	return ops, nil
}

func decodeChange(r *wire.Reader) file.Change {
	c := file.Change{Kind: file.Kind(r.U8()), File: r.ID()}
	switch c.Kind {
	case file.Write, file.Punch, file.Reserve:
		c.Span = file.Span{Start: r.Block(), End: r.Block()}
	case file.Resize:
		c.Size = r.Int(file.MaxSize)
	case file.SetAttr, file.RemoveAttr:
		c.Key = file.Key(r.Text())
	case file.Create, file.Delete, file.Touch:
	}
	if c.Kind == file.SetAttr {
		c.Value = r.Bytes()
	}
	if c.Kind == file.Write {
		c.Blocks = file.Split(r.Raw(int(c.Span.Len().Bytes())))
	}
	r.Require(precheck.Form(&c) == nil && c.Kind != file.Reserve)
	return c
}
