package logical

import (
	"fmt"

	"loris/file"
	"loris/logical/internal/devset"
	"loris/logical/internal/txn"
	"loris/physical"
)

// Grow durably takes in the room that an online device has gained, if it has gained any.
// After a power cut meanwhile, the device has its old size or its new one, and Grow can be
// called again.
func (p *Pool) Grow(name DeviceName) error {
	var member physical.Grower
	err := p.txn.Update(txn.Options{User: true}, func(tx *txn.Tx) error {
		d, err := onlineDevice(tx, name)
		if err != nil {
			return err
		}
		member, _ = d.Member.(physical.Grower)
		if member == nil {
			return fmt.Errorf("%w: only a disk or an image can grow", file.ErrInvalid)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := member.Grow(); err != nil { // outside a Tx, as it waits for the device
		return err
	}
	return p.txn.Update(txn.Command(), func(tx *txn.Tx) error {
		d, err := onlineDevice(tx, name)
		if err != nil {
			return err
		}
		tx.Devices.Grown(d.Number)
		tx.DevicesChanged()
		return nil
	})
}

func onlineDevice(tx *txn.Tx, name DeviceName) (*devset.DeviceView, error) {
	d, err := tx.Devices.View().Named(string(name))
	if err == nil && d.State != devset.Online {
		return nil, fmt.Errorf("%w: %s is %s", file.ErrInvalid, d.Name, d.State)
	}
	return d, err
}
