package device

import (
	"os"
	"path/filepath"
	"testing"
)

func TestOnlyRealDrivesAreBelievedToRotate(t *testing.T) {
	for _, c := range []struct {
		rotational, vendor, model string
		want                      bool
	}{
		{"1", "ATA     ", "WDC WD80EFZZ-68B", true},
		{"0", "ATA     ", "Samsung SSD 870 ", false},
		{"1", "ATA     ", "QEMU HARDDISK   ", false},
		{"1", "JMicron ", "Generic         ", false},
		{"1", "0x1af4", "", false},
	} {
		disk := t.TempDir()
		for name, text := range map[string]string{"queue/rotational": c.rotational, "device/vendor": c.vendor, "device/model": c.model, "sda1/partition": "1"} {
			must(t, os.MkdirAll(filepath.Dir(filepath.Join(disk, name)), 0o700))
			must(t, os.WriteFile(filepath.Join(disk, name), []byte(text+"\n"), 0o600))
		}
		if whole, part := rotatesAt(disk), rotatesAt(disk+"/sda1"); whole != c.want || part != c.want {
			t.Errorf("%+v: the disk gives %v, and its partition %v", c, whole, part)
		}
	}
}
