package topology

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// machine is a made-up sysfs, since tests cannot count on device-mapper.
type machine struct {
	t *testing.T
	sysfs
	folders map[string]string // by the device's name
}

func newMachine(t *testing.T) *machine {
	return &machine{t, sysfs(t.TempDir()), map[string]string{}}
}

func (m *machine) must(err error) {
	m.t.Helper()
	if err != nil {
		m.t.Fatal(err)
	}
}

func (m *machine) link(target, path string) {
	m.must(os.MkdirAll(filepath.Dir(path), 0o700))
	m.must(os.Symlink(target, path))
}

// add makes a device, whose path is DISK or DISK/PARTITION. An attribute is
// NAME=TEXT, or the name of a device that this one is built on.
func (m *machine) add(path, number string, attributes ...string) object {
	folder := filepath.Join(string(m.sysfs), "devices", path)
	m.folders[filepath.Base(path)] = folder
	m.link(folder, filepath.Join(string(m.sysfs), "dev/block", number))
	for _, a := range append(attributes, "dev="+number) {
		name, text, isText := strings.Cut(a, "=")
		if !isText {
			m.link(m.folders[name], filepath.Join(folder, "slaves", name))
			continue
		}
		m.must(os.MkdirAll(filepath.Dir(filepath.Join(folder, name)), 0o700))
		m.must(os.WriteFile(filepath.Join(folder, name), []byte(text+"\n"), 0o600))
	}
	device, _ := deviceIn(folder)
	return device
}

func TestMappedDevicesLeadToTheirDisks(t *testing.T) {
	m := newMachine(t)
	disk := m.add("sda", "4000:0", "size=1000")
	one := m.add("sda/sda1", "4000:1", "partition=1", "start=100", "size=400")
	two := m.add("sda/sda2", "4000:2", "partition=2", "start=500", "size=400")
	m.add("sdb", "4000:16", "size=1000")
	crypt := m.add("dm-0", "4001:0", "size=390", "sda1")
	volume := m.add("dm-1", "4001:1", "size=100", "dm-0", "sdb")
	var got []string
	for _, d := range m.footprint(volume).Disks() {
		got = append(got, d.Path)
	}
	if want := []string{"/dev/sda", "/dev/sdb"}; !slices.Equal(got, want) {
		t.Errorf("the volume lies on %q, not %q", got, want)
	}
	for _, c := range []struct {
		a, b object
		want bool
	}{{disk, one, true}, {two, two, true}, {one, two, false}, {crypt, two, false}} {
		if m.footprint(c.a).Overlaps(m.footprint(c.b)) != c.want {
			t.Errorf("that %s overlaps %s should be %v", c.a.path, c.b.path, c.want)
		}
	}
}

func TestAMappedDeviceLeadsToTheFilesystemOfItsImage(t *testing.T) {
	m := newMachine(t)
	folder, _ := look(t.TempDir())
	m.add("loop900", "4000:0", "loop/backing_file="+folder.path+"/image (deleted)")
	m.add("loop900/loop900p1", "4000:1", "partition=1")
	m.add("dm-0", "4001:0", "loop900p1")
	w := &walk{sysfs: m.sysfs, seen: map[identity]bool{}}
	w.visit(m.add("dm-1", "4001:1", "dm-0"))
	if len(w.found) != 1 || w.found[0] != folder.device {
		t.Errorf("got %v, want %v", w.found, folder.device)
	}
}

func TestOverlayLayers(t *testing.T) {
	got := overlayLayers(`rw,lowerdir=/a\040b:/c\134:d,upperdir=/up:per,workdir=/w,lowerdir+=/e:f`)
	if want := []string{"/a b", "/c:d", "/up:per", "/e:f"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzOverlayLayers(f *testing.F) {
	f.Add(`rw,lowerdir=/a\040b:/c\134:d,upperdir=/u\`)
	f.Fuzz(func(t *testing.T, options string) {
		if folders := overlayLayers(options); len(strings.Join(folders, "")) > len(options) {
			t.Errorf("%q gives %q", options, folders)
		}
	})
}
