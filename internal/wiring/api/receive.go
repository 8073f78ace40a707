package api

import "loris/internal/lib/stream"

// Receive applies the streams in the pipe that comes with it to a volume, or makes that
// from them. Then it drops the snapshots that the volume's schedule no longer keeps.
type Receive struct {
	Address Address
	Force   bool // what has changed in the volume since a stream's base is given up
	// From, if set, makes the streams in the same pool, in place of the pipe.
	From *Send
}

// Needs implements [Command].
func (Receive) Needs() Needs { return Needs{Write: true} }

func (Receive) answeredBy(Received) {}

// Received is the outcome of a [Receive].
type Received struct {
	Snapshots List[string] `json:"snapshots"`
	Bytes     int64        `json:"bytes"`   // of the streams
	Resumed   bool         `json:"resumed"` // an unfinished transfer was taken up
	Adapted   List[string] `json:"adapted"` // a sentence for each policy that could not be met
	Dropped   List[string] `json:"dropped"` // the snapshots that were destroyed
}

// AbortReceive drops a volume's unfinished transfer.
type AbortReceive struct{ Address Address }

// Needs implements [Command].
func (AbortReceive) Needs() Needs { return Needs{Write: true} }

func (AbortReceive) answeredBy(Done) {}

// DescribeReplica tells what a volume has, which need not exist.
type DescribeReplica struct{ Address Address }

// Needs implements [Command].
func (DescribeReplica) Needs() Needs { return Needs{} }

func (DescribeReplica) answeredBy(Replica) {}

// Replica is what replicate must know of a volume. It passes between machines as JSON, so
// different releases must understand it.
type Replica struct {
	Name      string                `json:"name"` // POOL/VOLUME
	PoolID    string                `json:"pool_id"`
	Exists    bool                  `json:"exists"`
	Snapshots List[ReplicaSnapshot] `json:"snapshots"` // the oldest first
	// Changed says that the volume differs from its newest snapshot, or has none.
	Changed    bool        `json:"changed"`
	Unfinished *Unfinished `json:"unfinished"`
}

// ReplicaSnapshot names a snapshot.
type ReplicaSnapshot struct {
	Name     string          `json:"name"`
	Identity stream.Identity `json:"identity"`
}

// Unfinished is a transfer that can be resumed.
type Unfinished struct {
	Snapshot stream.Identity `json:"snapshot"`
	Base     stream.Identity `json:"base"`   // zero for a full stream
	Resume   string          `json:"resume"` // for send --resume
}
