package members

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"loris/internal/wiring/state"
)

func TestWhichBlockDevicesAreSearched(t *testing.T) {
	sysfs := t.TempDir()
	for path, text := range map[string]string{
		"sda/size": "100\n", "sdb/size": "100\n", "sdb/sdb1/partition": "1\n", "sdb1/size": "90\n", "loop0/size": "0\n",
		"sdc/size": "100\n", "sdc/holders/md0": "", "md0/size": "100\n", "sr0/size": "8\n", "cciss!c0d0/size": "100\n",
	} {
		path = filepath.Join(sysfs, path)
		_ = os.MkdirAll(filepath.Dir(path), 0o755) // or the write fails
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got := blockDevices(sysfs); !slices.Equal(got, []string{"/dev/cciss/c0d0", "/dev/md0", "/dev/sda", "/dev/sdb1"}) {
		t.Error(got)
	}
}

func TestOnlyAMissingBlockDeviceStartsASearch(t *testing.T) {
	for path, want := range map[string]bool{
		"/dev/sdb": true, "/dev/disk/by-id/x": true, "/dev/shm/image": false, "/srv/image": false, "s3://bucket/prefix": false,
	} {
		if wasBlockDevice(state.Hint{Path: path}) != want {
			t.Errorf("%s: want %v", path, want)
		}
	}
}
