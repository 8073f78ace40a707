package absorb

import "testing"

func FuzzSuperblock(f *testing.F) {
	f.Add([]byte("XFSB\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"))
	f.Add(append(make([]byte, 0x38), "\x53\xef......_BHRfS_M"...))
	f.Fuzz(func(t *testing.T, data []byte) {
		head := new([headLen]byte)
		for _, at := range []int{0, 1024, 64 << 10} {
			copy(head[at:], data)
		}
		for _, filesystemType := range []string{"ext4", "xfs", "btrfs"} {
			if super, _ := decodeSuperblock(filesystemType, head); super.size < 0 {
				t.Errorf("%s has %d bytes", filesystemType, super.size)
			}
		}
	})
}
