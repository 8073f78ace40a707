package device

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"loris/file"
	"loris/physical"
)

func TestDiscard(t *testing.T) {
	const size, mib = 16 << 20, 256
	for _, kind := range []string{"sparse", "loop", "emulated", "preallocated"} {
		t.Run(kind, func(t *testing.T) {
			image := filepath.Join(t.TempDir(), "image")
			must(t, Create(image, size))
			path := image
			switch kind {
			case "loop":
				path = attach(t, image)
			case "preallocated":
				must(t, os.WriteFile(image, bytes.Repeat([]byte{1}, size), 0))
			}
			dev, err := Open(path, false)
			must(t, err)
			defer func() { must(t, dev.Close()) }()
			if kind == "emulated" {
				dev = Emulate(dev, physical.SSD)
			}
			data := bytes.Repeat([]byte{7}, 4<<20)
			must(t, errors.Join(dev.Write(0, file.Split(data)), dev.Flush()))
			before := allocated(t, image)
			err = dev.(physical.Discarder).Discard(file.Span{Start: 1, End: 1 + 3*mib})
			freed := before - allocated(t, image)
			if kind == "preallocated" {
				if !errors.Is(err, errors.ErrUnsupported) || freed != 0 {
					t.Errorf("%d bytes were freed, with error %v", freed, err)
				}
			} else if err != nil || freed < 2<<20 {
				t.Errorf("%d bytes were freed, with error %v", freed, err)
			}
			if dev.(physical.Discarder).Discard(file.Span{End: dev.Size() + 1}) == nil {
				t.Error("a discard went beyond the device")
			}
			blocks := file.Split(make([]byte, len(data)))
			must(t, errors.Join(dev.Flush(), dev.Read(0, blocks)))
			if want := data[:file.BlockSize]; !bytes.Equal(blocks[0], want) || !bytes.Equal(blocks[1+3*mib], want) {
				t.Error("a neighbour of the span has changed")
			}
		})
	}
}

func allocated(t *testing.T, path string) int64 {
	t.Helper()
	var st unix.Stat_t
	must(t, unix.Stat(path, &st))
	return st.Blocks * 512
}
