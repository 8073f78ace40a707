package stream

import (
	"encoding/hex"
	"fmt"
	"math"
	"time"

	"loris/file"
	"loris/internal/lib/wire"
)

// Identity stands for the contents of a snapshot, in whichever pool it lies.
type Identity [16]byte

// IsZero reports whether it stands for no snapshot.
func (id Identity) IsZero() bool { return id == Identity{} }

// MarshalText returns the identity in hexadecimal.
func (id Identity) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText reads what MarshalText returns.
func (id *Identity) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(string(text))
	if err != nil || len(raw) != len(id) {
		return fmt.Errorf("%w %.40q for a snapshot's identity", file.ErrInvalid, text)
	}
	*id = Identity(raw)
	return nil
}

// Origin says who took a snapshot. The values are stored.
type Origin uint8

// The origins. Only a user destroys a snapshot that a user took.
const (
	ByUser Origin = iota
	BySchedule
	ByReplication
)

func (o Origin) String() string {
	return [...]string{"user", "keep", "replicate"}[min(o, ByReplication)]
}

// Snapshot describes a snapshot in a header.
type Snapshot struct {
	Identity Identity
	Name     string
	Taken    time.Time
	Origin   Origin
	Policy   file.Policy // its volume's default
}

// Header begins a stream.
type Header struct {
	Snapshot Snapshot
	// Base is what an increment applies to. Its identity is zero in a full stream.
	Base Snapshot
	// Resume is where a resumed stream goes on. It is zero in a whole one.
	Resume Position
	// Bytes estimates the file data that follows.
	Bytes int64
}

const (
	maxSnapshotName = 128
	maxSeconds      = 1 << 40
)

func (h Header) encode(w *wire.Writer) {
	h.Snapshot.encode(w)
	w.Bool(!h.Base.Identity.IsZero())
	if !h.Base.Identity.IsZero() {
		h.Base.encode(w)
	}
	h.Resume.Encode(w)
	w.Int(h.Bytes)
}

func decodeHeader(r *wire.Reader) (h Header) {
	h.Snapshot = decodeSnapshot(r)
	if r.Bool() {
		h.Base = decodeSnapshot(r)
	}
	h.Resume = DecodePosition(r)
	h.Bytes = r.Int(math.MaxInt64)
	return h
}

func (s Snapshot) encode(w *wire.Writer) {
	w.Raw(s.Identity[:])
	w.Text(s.Name)
	w.Int(max(0, s.Taken.Unix()))
	w.Int(int64(s.Taken.Nanosecond()))
	w.U8(uint8(s.Origin))
	encodePolicy(w, s.Policy)
}

func decodeSnapshot(r *wire.Reader) (s Snapshot) {
	copy(s.Identity[:], r.Raw(len(s.Identity)))
	s.Name = takeText(r, maxSnapshotName)
	s.Taken = time.Unix(r.Int(maxSeconds), r.Int(1e9-1))
	s.Origin = Origin(r.Uint(uint64(ByReplication)))
	s.Policy = decodePolicy(r)
	r.Require(!s.Identity.IsZero())
	return s
}

func encodePolicy(w *wire.Writer, p file.Policy) {
	if p == (file.Policy{}) {
		w.Bytes(nil)
	} else {
		w.Bytes(p.Encode())
	}
}

func decodePolicy(r *wire.Reader) file.Policy {
	value := r.Bytes()
	if len(value) == 0 {
		return file.Policy{}
	}
	p, err := file.DecodePolicy(value)
	r.Require(err == nil)
	return p
}

// takeText takes a text that is not empty.
func takeText(r *wire.Reader, most int) string {
	text := r.Bytes()
	r.Require(len(text) > 0 && len(text) <= most)
	return string(text[:min(len(text), most)])
}
