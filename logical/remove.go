package logical

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/logical/internal/chunk"
	"loris/logical/internal/devset"
	"loris/logical/internal/filedata"
	"loris/logical/internal/index"
	"loris/logical/internal/txn"
)

// maxNamed is how many files a [FilesError] names.
const maxNamed = 20

// FilesError is a refusal for the sake of certain files.
type FilesError struct {
	Reason string
	Files  []file.ID // the first few
	Count  int
	// Lost says that the files would lose data. Otherwise their policy is at stake.
	Lost bool
}

func (e *FilesError) Error() string { return fmt.Sprintf("%s (%d files)", e.Reason, e.Count) }

// Unwrap returns [file.ErrInvalid].
func (*FilesError) Unwrap() error { return file.ErrInvalid }

func (e *FilesError) add(id file.ID) error {
	e.Count++
	if e.Count <= maxNamed {
		e.Files = append(e.Files, id)
	}
	return nil
}

// Remove moves everything off a device, and then erases its labels. It refuses,
// changing nothing, if the data would not fit, if a stated policy could no longer
// be met, or unless forced, if data would be lost. If ctx ends or the power
// fails, the work goes on in the background or with the next call.
func (p *Pool) Remove(ctx context.Context, name DeviceName, force bool, progress Progress) error {
	// What has been destroyed is no reason to refuse.
	if err := p.scheduler.FreeAll(ctx); err != nil {
		return err
	}
	d, err := p.beginRemoval(name, force)
	for errors.Is(err, errDevicesChanged) {
		d, err = p.beginRemoval(name, force)
	}
	if err != nil {
		return err
	}
	return p.evacuate(ctx, d, progress)
}

var errDevicesChanged = errors.New("the devices have changed")

// beginRemoval has a device evacuated if the pool can do without it. The checks may have
// to read the index, so they hold no lock, and count only if the devices stay as they were.
func (p *Pool) beginRemoval(name DeviceName, force bool) (*devset.DeviceView, error) {
	if err := p.txn.Update(txn.Options{Drain: true}, nil); err != nil {
		return nil, err
	}
	checked := p.txn.Devices.View()
	d, err := checked.Named(string(name))
	if err != nil {
		return nil, err
	}
	if !d.Evacuating {
		err = p.canDoWithout(d)
	}
	if err == nil && !force && d.Replacements == 0 {
		err = p.holdsNothingAlone(d)
	}
	if err != nil {
		return nil, err
	}
	return d, p.txn.Update(txn.Command(), func(tx *txn.Tx) error {
		if v := tx.Devices.View(); !v.Has(d) || v.Online != checked.Online || v.Staying != checked.Staying {
			return errDevicesChanged
		}
		tx.Devices.Evacuate(d.Number, force)
		tx.Metadata.DevicesChanged()
		return nil
	})
}

func size(blocks file.Block) string { return printable.Size(blocks.Bytes()) }

// canDoWithout returns why the pool needs a device, if it does.
func (p *Pool) canDoWithout(d *devset.DeviceView) error {
	v := p.txn.Devices.View().Without(d.Number.Set())
	if v.Usable == 0 {
		return fmt.Errorf("%w: %s is the pool's last device; destroy the pool instead", file.ErrInvalid, d.Name)
	}
	unmet := &FilesError{Reason: fmt.Sprintf("without %s, too few devices are online for the RAID level of some files", d.Name)}
	if err := p.filesWiderThan(v.Usable.Count(), unmet); err != nil || unmet.Count > 0 {
		return cmp.Or(err, error(unmet))
	}
	lack, err := p.txn.Space.Lacking(v)
	if err == nil && lack > 0 {
		err = fmt.Errorf("the other devices lack %s for the data on %s; add a device or delete files: %w", size(lack), d.Name, file.ErrNoSpace)
	}
	return err
}

// filesWiderThan adds the files that ask for more than so many devices.
func (p *Pool) filesWiderThan(devices int, wider *FilesError) error {
	x := p.txn.Index
	if x.FitsOn(devices) {
		return nil
	}
	err := x.Lenient().Files(file.ID{}, func(id file.ID, _ index.File) error {
		visible := id.Number >= file.FirstNumber || p.visible == nil || p.visible(id.Number)
		if !visible || x.Damaged(id, false) || x.Catalog().Volumes[id.Volume].Destroyed {
			return nil
		}
		policy, err := x.EffectivePolicy(id)
		if err != nil || policy.RAID.Fewest() <= devices {
			return err
		}
		return wider.add(id)
	})
	if err != nil || wider.Count > 0 {
		return err
	}
	// Snapshots may ask for more than the live files do.
	return p.files.Owners(filedata.AllOf(func(pl *chunk.Placement) bool { return int(pl.Coding.RAID.Spare) >= devices }), wider.add)
}

// holdsNothingAlone names the files that would lose data with a device that
// cannot be read.
func (p *Pool) holdsNothingAlone(d *devset.DeviceView) error {
	if tally := p.txn.Index.Totals().Tally; d.State == devset.Online || tally != nil && tally.Survives(0, d.Number.Set()) {
		return nil
	}
	lost := &FilesError{Reason: fmt.Sprintf("%s cannot be read, and has the only copy of some data", d.Name), Lost: true}
	err := p.files.Owners(func(pl *chunk.Placement) chunk.Bits {
		return pl.Unreadable(^d.Number.Set()).Minus(pl.Unreadable(chunk.AllDevices))
	}, lost.add)
	if err != nil || lost.Count == 0 {
		return err
	}
	return lost
}

// evacuate waits until an evacuating device has left, or returns why it has not.
func (p *Pool) evacuate(ctx context.Context, d *devset.DeviceView, progress Progress) error {
	stalled, err := p.scheduler.Evacuate(ctx, d, progress.upTo(p.txn.Index.Totals().Held[d.Number]))
	v := p.txn.Devices.View()
	if err != nil || !v.Has(d) {
		return err
	}
	d = v.Device(d.Number)
	if !errors.Is(stalled, file.ErrCorrupt) {
		return fmt.Errorf("%s could not be emptied: %w", d.Name, stalled)
	}
	if d.Replacements != 0 && d.Module == nil {
		return nil // all that can be saved has been
	}
	if len(p.txn.Index.LostPages()) > 0 {
		return fmt.Errorf("all that can be read is off %s, but it cannot leave until loris repair has run: %w", d.Name, stalled)
	}
	lost := &FilesError{Reason: fmt.Sprintf("%s has the only copy of some data, and cannot read it", d.Name), Lost: true}
	err = p.files.Owners(filedata.AllOf(func(pl *chunk.Placement) bool { return pl.Devices().Has(d.Number) }), lost.add)
	return cmp.Or(err, error(lost))
}
