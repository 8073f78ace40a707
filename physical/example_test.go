package physical_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"

	"loris/file"
	"loris/physical"
	"loris/physical/device"
	"loris/physical/extent"
)

// shortStroke is a layout that keeps to the first half of a disk, where transfers
// are fastest and seeks are short. Within that, it lays files out as extent does.
type shortStroke struct{}

func (shortStroke) Name() string { return "shortstroke" }

func (shortStroke) Open(area physical.Device, root physical.Root, options physical.Options) (physical.Module, error) {
	return extent.Layout{}.Open(firstHalf{area}, root, options)
}

type firstHalf struct{ physical.Device }

func (h firstHalf) Size() file.Block { return h.Device.Size() / 2 }

// This formats an image with a new layout, and finds the layout again by the name
// in the label. docs/extending.md says how to offer it in the loris program.
func ExampleLayout() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	dir, err := os.MkdirTemp("", "layout")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	image := filepath.Join(dir, "disk.img")
	check(device.Create(image, 128<<20))
	layouts := []physical.Layout{extent.Layout{}, shortStroke{}}

	dev, err := device.Open(image, false)
	check(err)
	member, err := physical.Format(dev, physical.Label{PoolName: "tank", Layout: "shortstroke"}, layouts)
	check(err)
	module, err := member.Module(nil, physical.Options{})
	check(err)
	id, block := file.ID{Number: 1}, make([]byte, file.BlockSize)
	copy(block, "hello")
	check(module.Apply([]file.Change{{Kind: file.Create, File: id}, file.WriteBlocks(id, 0, [][]byte{block})}))
	root, err := module.Commit() // a pool would keep this in its record
	check(err)
	check(member.Close())

	dev, err = device.Open(image, true)
	check(err)
	member, err = physical.Open(dev, layouts)
	check(err)
	module, err = member.Module(root, physical.Options{ReadOnly: true})
	check(err)
	clear(block)
	check(module.Read(id, 0, [][]byte{block}, file.Requested))
	fmt.Printf("%s read %q\n", member.Label().Layout, bytes.TrimRight(block, "\x00"))
	fmt.Println("uses under half of the disk:", module.Usage().Size < dev.Size()/2)
	check(member.Close())
	// Output:
	// shortstroke read "hello"
	// uses under half of the disk: true
}
