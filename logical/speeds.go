package logical

import (
	"fmt"

	"loris/file"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/record"
	"loris/logical/internal/txn"
	"loris/physical"
)

// ReviewSpeeds tests the devices whose reads have been far slower or quicker than their speeds.
// If that changes one's tier, it tests the others too, as an idle device shows nothing by itself.
// Without such doubts it does no I/O. It reports whether any device's Speeds have changed.
func (p *Pool) ReviewSpeeds() (changed bool, err error) {
	if p.txn.Writable() != nil {
		return false, nil //nolint:nilerr // Nothing could follow from a test.
	}
	v := p.txn.Devices.View()
	doubted := v.Where((*devset.DeviceView).NeedsTest)
	changed, err = p.testSpeeds(v, doubted)
	if changed && err == nil {
		others := v.Where(func(d *devset.DeviceView) bool { return d.Follows && d.Testable() })
		_, err = p.testSpeeds(v, others&^doubted)
	}
	return changed, err
}

func (p *Pool) testSpeeds(v *devset.View, among chunk.Devices) (changed bool, _ error) {
	var found [chunk.MaxDevices]devset.Observation
	devset.Together(among, func(n chunk.Device) { found[n] = v.Device(n).Test() })
	for n := range among.All() {
		d, o := v.Device(n), found[n]
		if o == d.Observation {
			continue
		}
		if o.Changed() {
			p.txn.Log.Warn("a device's speed has changed", "device", d.Name, "reads_a_second", int64(o.Shown.RandomRead), "was", int64(d.Speeds.RandomRead))
		} else {
			p.txn.Log.Info("a device has its usual speed again", "device", d.Name)
		}
		err := p.txn.Update(txn.Options{}, func(tx *txn.Tx) error {
			now := tx.Devices.View()
			if !now.Has(d) || now.Device(n).Observation != d.Observation || tx.Guarded() {
				return nil
			}
			changed = changed || o.Follows
			return tx.SetObservation(n, o)
		})
		if err != nil {
			return changed, err
		}
	}
	return changed, nil
}

// Probe measures a local device by reads alone, and changes nothing. The speeds of writes
// are estimated from those.
func (p *Pool) Probe(name DeviceName) (physical.Class, physical.Speeds, error) {
	d, err := p.txn.Devices.View().Named(string(name))
	if err != nil {
		return 0, physical.Speeds{}, err
	}
	if !d.Testable() {
		return 0, physical.Speeds{}, fmt.Errorf("%w: only a local device that is online and answers can be probed", file.ErrInvalid)
	}
	reading, err := d.Sample()
	if err != nil {
		return 0, physical.Speeds{}, err
	}
	return reading.Class(), reading.Speeds(d.Layout), nil
}

// Classify gives a device another class and other speeds, durably. Probed is as in [Candidate].
// No device can become remote, or cease to be.
func (p *Pool) Classify(name DeviceName, class physical.Class, speeds physical.Speeds, probed bool) error {
	return p.txn.Update(txn.Command(), func(tx *txn.Tx) error {
		d, err := tx.Devices.View().Named(string(name))
		switch {
		case err != nil:
			return err
		case class < physical.SSD || class > physical.Remote || !record.ValidSpeeds(speeds):
			return fmt.Errorf("%w: %s needs a class and speeds above zero", file.ErrInvalid, d.Name)
		case (class == physical.Remote) != (d.Class == physical.Remote):
			return fmt.Errorf("%w: a device cannot become remote, or cease to be: replace it instead", file.ErrInvalid)
		}
		tx.Devices.Classify(d.Number, class, speeds)
		tx.DevicesChanged()
		return tx.SetObservation(d.Number, devset.Observation{Follows: probed})
	})
}
