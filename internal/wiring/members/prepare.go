package members

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/internal/lib/printable"
	"loris/internal/lib/s3"
	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
	"loris/logical"
	"loris/physical"
	"loris/physical/device"
	"loris/physical/object"
)

// Batch is a set of devices on their way into a pool. It holds those that exist,
// so that they stay as they were when they were checked.
type Batch struct{ devices []*newDevice }

type newDevice struct {
	spec.Device
	size      int64
	dev       physical.Device // nil until its image is made
	bucket    *s3.Bucket      // in place of dev
	made      bool            // its image is the batch's own
	keyring   *Keyring        // nil unless it is to be encrypted
	candidate logical.Candidate
}

// Prepare checks that all the devices can join a pool that has some already.
// Unless force is set, they must hold nothing that is recognised. A device may
// have the name in reusable, although that is taken.
func Prepare(devices []spec.Device, present []logical.Device, reusable logical.DeviceName, force bool) (*Batch, error) {
	if len(devices)+len(present) > logical.MaxDevices {
		return nil, fmt.Errorf("a pool has at most %d devices: use fewer, or join some into arrays", logical.MaxDevices)
	}
	if err := CheckDistinct(devices); err != nil {
		return nil, err
	}
	b := &Batch{}
	for _, d := range devices {
		nd := &newDevice{Device: d}
		b.devices = append(b.devices, nd)
		if err := nd.inspect(force); err != nil {
			return nil, errors.Join(err, b.Undo())
		}
	}
	if err := checkNames(devices, present, reusable); err != nil {
		return nil, errors.Join(err, b.Undo())
	}
	return b, nil
}

// CheckDistinct refuses a device that is named twice.
func CheckDistinct(devices []spec.Device) error {
	for i, d := range devices {
		for _, earlier := range devices[:i] {
			if d.Path == earlier.Path {
				return fmt.Errorf("%s is named twice: name each device once", d.Path)
			}
			if device.Same(d.Path, earlier.Path) {
				return fmt.Errorf("%s is named twice, the second time as %s: name each device once", earlier.Path, d.Path)
			}
		}
	}
	return nil
}

func checkNames(devices []spec.Device, present []logical.Device, reusable logical.DeviceName) error {
	var taken []logical.DeviceName
	for _, d := range present {
		if d.Name != reusable {
			taken = append(taken, d.Name)
		}
	}
	for _, d := range devices {
		if err := d.Name.Check(); err != nil {
			return fmt.Errorf("%s: %w: give it another with name=", d.Path, err)
		}
		if slices.ContainsFunc(taken, func(name logical.DeviceName) bool { return strings.EqualFold(string(name), string(d.Name)) }) {
			return fmt.Errorf("%s: two devices would be named %s: give this one another with name=", d.Path, d.Name)
		}
		taken = append(taken, d.Name)
	}
	return nil
}

func (nd *newDevice) inspect(force bool) (err error) {
	if spec.IsBucket(nd.Path) {
		return nd.inspectBucket(force)
	}
	if _, err := os.Lstat(nd.Path); errors.Is(err, fs.ErrNotExist) {
		return nd.inspectPlace()
	}
	nd.dev, err = device.Open(nd.Path, false)
	switch {
	case errors.Is(err, device.ErrBusy):
		return fmt.Errorf("%w: unmount or release it first, or choose another device", err)
	case err != nil:
		return fmt.Errorf("%w: name a block device or an image file that you may write to", err)
	}
	nd.size = nd.dev.Size().Bytes()
	if nd.Size != 0 && nd.Size/file.BlockSize != nd.size/file.BlockSize {
		return fmt.Errorf("%s exists, and has %s instead of the %s of size=: leave size= out, or name a new file",
			nd.Path, printable.ExactSize(nd.size), printable.ExactSize(nd.Size))
	}
	if err := nd.checkSize(); err != nil || force {
		return err
	}
	return nd.checkEmpty()
}

// inspectPlace checks a device whose image has yet to be made.
func (nd *newDevice) inspectPlace() error {
	folder := filepath.Dir(nd.Path)
	switch {
	case nd.Size == 0:
		return fmt.Errorf("%s does not exist: check the path, or add size= to make an image file, as in %s,size=1G", nd.Path, nd.Path)
	case folder == "/dev" || strings.HasPrefix(folder, "/dev/disk/") || folder == "/dev/mapper":
		// A slip in a disk's name would otherwise put a pool in memory.
		return fmt.Errorf("%s does not exist, and an image in %s would not outlast a restart: check the path", nd.Path, folder)
	}
	if err := unix.Access(folder, unix.W_OK|unix.X_OK); err != nil {
		return fmt.Errorf("cannot make %s: %s: %w: choose a folder that you may write to", nd.Path, folder, err)
	}
	nd.size = nd.Size
	return nd.checkSize()
}

func (nd *newDevice) checkSize() error {
	if nd.size < physical.MinSize {
		return fmt.Errorf("%s is too small: it has %s, and a device needs at least %s: use a larger one",
			nd.Path, printable.ExactSize(nd.size), printable.ExactSize(physical.MinSize))
	}
	return nil
}

func (nd *newDevice) checkEmpty() error {
	contents, err := device.Contents(nd.dev)
	if err != nil {
		return fmt.Errorf("%w: choose another device", err)
	}
	// Only a backup label may be left, which Contents does not know.
	label, err := Peek(state.HintFor(nd.Device))
	var reused *ReusedError
	switch {
	case errors.As(err, &reused):
		return fmt.Errorf("%s holds %s, written over part of the Loris pool %s: choose another device, "+
			"use loris import to give it back to that pool, or use --force to destroy both", nd.Path, reused.Contents, label.PoolName)
	case label.PoolName != "":
		return fmt.Errorf("%s holds part of the Loris pool %s: use loris import to get at that, or --force to destroy it", nd.Path, label.PoolName)
	case contents == "" && errors.Is(err, physical.ErrNewer):
		contents = "a Loris pool"
	case contents == "":
		return nil
	}
	return fmt.Errorf("%s holds %s: choose another device, or use --force to destroy what it holds", nd.Path, contents)
}

// Room returns how many bytes the devices could hold once they were formatted.
// It finds out on stand-ins, and writes nothing.
func (b *Batch) Room() (room int64, err error) {
	for _, nd := range b.devices {
		if nd.bucket != nil {
			room += object.Capacity(nd.size)
			continue
		}
		label := physical.Label{Layout: nd.layout(false)}
		member, err := physical.Format(standIn(nd.size/file.BlockSize), label, spec.Layouts())
		if err != nil {
			return 0, err
		}
		module, err := member.Module(nil, physical.Options{})
		if err != nil {
			return 0, err
		}
		room += module.Usage().Size.Bytes()
	}
	return room, nil
}

// standIn is a device of so many blocks that keeps nothing.
type standIn file.Block

func (s standIn) Size() file.Block               { return file.Block(s) }
func (standIn) Read(file.Block, [][]byte) error  { return file.ErrIO }
func (standIn) Write(file.Block, [][]byte) error { return nil }
func (standIn) Flush() error                     { return nil }
func (standIn) Close() error                     { return nil }
