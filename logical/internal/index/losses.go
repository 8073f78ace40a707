package index

import (
	"loris/file"
	"loris/internal/lib/wire"
)

// Loss says why a file is listed as lost although it can be read. The values are stored
// on disk.
type Loss uint8

const (
	// Dropped means that some of what was written to it is gone.
	Dropped Loss = iota + 1
	// Disputed means that the last scrub found valid copies of it that disagree.
	Disputed
)

// SetLoss lists a file as lost. A zero Loss takes it off the list.
func (x *Writer) SetLoss(id file.ID, loss Loss) error {
	if loss == 0 {
		return x.DeleteEntry(keyOfFile(lossKey, id))
	}
	return x.PutEntry(keyOfFile(lossKey, id), []byte{byte(loss)})
}

// Losses visits the files that are listed as lost.
func (x *Index) Losses(visit func(file.ID, Loss) error) error {
	return x.scanKind([]byte{lossKey}, func(key *wire.Reader, value []byte) error {
		id := key.KeyID()
		key.Require(validLoss(value))
		if err := key.Done("the list of lost files"); err != nil {
			return err
		}
		return visit(id, Loss(value[0]))
	})
}

func validLoss(value []byte) bool {
	return len(value) == 1 && Loss(value[0]) >= Dropped && Loss(value[0]) <= Disputed
}

// HasLoss reports whether a file is listed as lost, as far as the list can be read.
func (x *Index) HasLoss(id file.ID) bool {
	found, _ := x.marked(keyOfFile(lossKey, id))
	return found
}
