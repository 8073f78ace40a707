package tests

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestDevicesComeAndGo(t *testing.T) {
	mountedOrNot(t, []string{small("a"), "b,size=64M,class=hdd"}, func(t *testing.T, p *pool, leave func()) {
		data := p.write("file", 6*mib)
		leave()
		p.ok("device", "add", "tank", "c,size=64M,class=hdd", small("d"))
		p.ok("device", "remove", "tank", "A")
		p.ok("device", "replace", "tank", "c", "e,size=64M,class=hdd")
		p.ok("device", "replace", "tank", "b", "f,size=80M,class=hdd,name=b")
		var got []string
		for _, d := range p.expectState("online").Devices {
			got = append(got, d.Name+" "+d.Layout+" "+strings.TrimPrefix(d.Path, p.dir))
		}
		if slices.Sort(got); !slices.Equal(got, []string{"b extent /f", "d extent /d", "e log /e"}) {
			t.Errorf("the devices are %q", got)
		}
		for _, gone := range []string{"a", "b", "c"} {
			mentions(t, p.fails(1, "import", gone), "not a Loris device")
		}
		p.freshMount()
		p.verify("file", data)
	})
}

func TestRefusedDeviceChangesLeaveNoTrace(t *testing.T) {
	mountedOrNot(t, []string{"a,size=128M,class=ssd", "b,size=128M,class=ssd"}, func(t *testing.T, p *pool, leave func()) {
		p.write("big", 70*mib)
		p.ok("create", "other", small("foreign"))
		p.blankImage("blank", 64*mib)
		leave()
		defer p.unchanged("foreign", "blank")()
		for line, want := range map[string][]string{
			"add tank new,size=64M a --force":     {"in use"},
			"add tank new,size=64M foreign":       {"pool other", "--force"},
			"add tank blank ./blank":              {"named twice"},
			"add tank blank new,size=1M":          {"too small"},
			"add tank blank new,size=64M,name=B":  {"two devices would be named"},
			"replace tank a new,size=64M":         {"too small", "larger device"},
			"replace tank a blank":                {"too small", "larger device"},
			"replace tank a foreign --force":      {"too small"},
			"replace tank a b --force":            {"in use"},
			"replace tank a a --force":            {"in use"},
			"replace tank a new,size=128M,name=b": {"two devices would be named"},
			"replace tank z new,size=128M":        {`no device "z"`, "a, b"},
			"remove tank z":                       {`no device "z"`},
			"remove tank a --force":               {"too few devices", "  /big", "policy set"},
			"online tank blank":                   {"not a Loris device"},
		} {
			mentions(t, p.fails(1, append([]string{"device"}, strings.Fields(line)...)...), want...)
			p.lacks("new")
		}
		if p.mounted() {
			mentions(t, p.fails(1, "device", "add", "tank", small("mnt/image")), "lies in pool tank itself")
		}
		if status := p.expectState("online"); len(status.Devices) != 2 || status.Next != "" {
			t.Errorf("%+v", status)
		}
	})
}

func TestRemovalWithoutRoomSaysHowMuchIsMissing(t *testing.T) {
	mountedOrNot(t, []string{small("a"), small("b"), "--raid", "none"}, func(t *testing.T, p *pool, leave func()) {
		p.write("big", 70*mib)
		leave()
		mentions(t, p.fails(1, "device", "remove", "tank", "a"), "lack", "MiB", "add a device")
		if p.status().device("a").Leaving {
			t.Error("the device is leaving")
		}
	})
}

func TestInterruptedWorkResumes(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"remove tank a", "replace tank a new,size=64M,class=hdd,emulate=hdd,name=a"} {
		t.Run(strings.Fields(line)[0], func(t *testing.T) {
			args := []string{small("a"), "b,size=64M,class=hdd,emulate=hdd", "--raid", "none"}
			mountedOrNot(t, args, func(t *testing.T, p *pool, leave func()) {
				data := p.write("file", 40*mib)
				leave()
				command := append([]string{"device"}, strings.Fields(line)...)
				first := p.start(command...)
				eventually(t, "the work to begin", func() bool {
					if p.mounted() {
						return slices.ContainsFunc(p.status().Devices, func(d deviceStatus) bool { return d.Leaving }) || !first.running()
					}
					// The command has the pool to itself. It notes the departure just before that begins.
					record, _ := os.ReadFile(p.image("home/pools/tank/pool.json"))
					return bytes.Contains(record, []byte("departing")) || !first.running()
				})
				_ = first.Process.Signal(os.Interrupt) // it may have finished
				if first.wait(t) != 0 && !strings.Contains(first.stdout.String(), "online") {
					mentions(t, first.stderr.String(), "interrupted", "again")
					if p.mounted() && strings.HasPrefix(line, "remove") {
						eventually(t, "the background to finish", func() bool { return len(p.status().Devices) == 1 })
					}
					p.ok(command...)
				}
				mentions(t, p.fails(1, "import", "a"), "not a Loris device")
				p.freshMount()
				p.verify("file", data)
			})
		})
	}
}

func TestAReturnedDeviceRejoinsWithoutARemount(t *testing.T) {
	t.Parallel()
	p, _ := mirrored(t)
	for _, line := range []string{"device online tank", "scrub tank", "device online tank b"} {
		p.unplug("b")
		data := p.mount().write(line, mib)
		mentions(t, p.expectState("degraded").Next, "device online", "device replace tank b")
		mentions(t, p.fails(1, "device", "online", "tank"), "b is still missing")
		p.plug("b")
		mentions(t, p.fails(1, "device", "add", "tank", "b,name=again", "--force"), "device online")
		p.ok(strings.Fields(line)...)
		p.expectState("online")
		p.ok("device", "online", "tank", "b")
		p.umount()

		p.unplug("a")
		p.mount("-o", "ro").verify(line, data)
		p.umount()
		p.plug("a")
	}
}

func TestAFaultedDeviceComesBack(t *testing.T) {
	t.Parallel()
	p := noPool(t)
	loop := p.loopDevice("image", 4096)
	t.Cleanup(func() { p.run("blockdev", "--setrw", loop) })
	p.ok("create", "tank", small("a"), loop+",class=ssd,name=b")
	p.mount()
	p.run("blockdev", "--setro", loop)
	data := p.write("file", 2*mib)
	if b := p.expectState("degraded").device("b"); b.State != "faulted" || b.WriteErrors == 0 {
		t.Errorf("%+v", b)
	}
	mentions(t, p.fails(1, "device", "online", "tank"), "read-only", "b is still faulted")
	p.run("blockdev", "--setrw", loop)
	p.ok("device", "online", "tank")
	p.expectState("online")
	p.umount()
	p.ok("check", "tank")
	p.unplug("a")
	p.mount().verify("file", data)
	p.umount()
}

type scrubReport struct {
	Checked   int64    `json:"checked"`
	Repaired  int64    `json:"repaired"`
	LostFiles []string `json:"lost_files"`
}

// spoil flips a bit in the place of an image that holds some bytes.
func (p *pool) spoil(name string, data []byte) {
	p.t.Helper()
	image, err := os.ReadFile(p.image(name))
	must(p.t, err)
	at := bytes.LastIndex(image, data[:64])
	if at < 0 {
		p.t.Fatalf("%s does not hold the data", name)
	}
	p.patchImage(name, int64(at), []byte{data[0] ^ 1})
}

func TestScrubRepairsAndNamesWhatItCannot(t *testing.T) {
	mountedOrNot(t, []string{small("a"), small("b")}, func(t *testing.T, p *pool, leave func()) {
		mended, doomed := p.write("mended", mib), p.write("folder/doomed", mib)
		p.umount()
		p.spoil("a", mended)
		stdout, stderr := p.exits(1, "check", "tank")
		mentions(t, stdout+stderr, "damaged", "loris scrub tank")
		p.mount()
		leave()
		if done := jsonOf[scrubReport](p, 0, "scrub", "tank"); done.Checked < 4*mib || done.Repaired == 0 || len(done.LostFiles) > 0 {
			t.Errorf("%+v", done)
		}
		if p.status().device("a").ChecksumErrors == 0 {
			t.Error("the error was not counted")
		}

		p.spoil("a", doomed)
		p.spoil("b", doomed)
		if done := jsonOf[scrubReport](p, 1, "scrub", "tank"); !slices.Equal(done.LostFiles, []string{"/folder/doomed"}) {
			t.Errorf("%+v", done)
		}
		mentions(t, p.ok("status", "tank"), "  /folder/doomed\n", "Next step: Restore")
		p.freshMount()
		p.verify("mended", mended)
		must(t, os.Remove(p.path("folder/doomed")))
		p.ok("scrub", "tank")
	})
}

func TestLostFilesAreListedHarmlessly(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"), "c,size=64M,class=hdd").mount()
	const hostile = "a\x1b[2J\nloris: \xff\u009b\u202e"
	p.ok("policy", "set", "mnt", "raid=none", "tier=c")
	p.write(hostile, 10)
	for i := range 1001 {
		p.write(fmt.Sprint("file", i), 1)
	}
	outputs := p.ok("explain", p.path(hostile)) + p.ok("policy", "get", p.path(hostile)) + p.fails(1, "explain", p.path(hostile+"x"))
	p.umount()
	p.unplug("c")

	if lost := p.status().LostFiles; len(lost) != 1000 || lost[0] != "/"+strings.ToValidUTF8(hostile, "\ufffd") {
		t.Errorf("%d files are lost, from %q on", len(lost), lost[:min(1, len(lost))])
	}
	text, refusal := p.ok("status", "tank"), p.fails(1, "device", "remove", "tank", "c")
	mentions(t, text, `/a\x1b[2J\nloris: \xff\u009b\u202e`, "only the first 1000")
	mentions(t, refusal, "only copy", "/file0", "982 more", "--force")
	outputs += text + refusal + p.ok("status", "tank", "--json")
	if !utf8.ValidString(outputs) || strings.ContainsAny(outputs, "\x1b\u009b\u202e") || strings.Contains(outputs, "\nloris: \\xff") {
		t.Errorf("a name was printed raw: %.2000q", outputs)
	}
	p.plug("c")
	if lost := p.status().LostFiles; len(lost) > 0 {
		t.Errorf("%d files are still lost", len(lost))
	}
}

func TestForceRemovesADeviceThatIsGoneForGood(t *testing.T) {
	t.Parallel()
	p := newPool(t, small("a"), small("b"), "c,size=64M,class=hdd").mount()
	kept := p.write("kept", mib)
	p.write("lost", mib)
	p.ok("policy", "set", "mnt/lost", "raid=none", "tier=c")
	p.umount()
	p.unplug("c")
	mentions(t, p.ok("device", "remove", "tank", "c", "--force"), "  /lost\n")
	p.plug("c")
	mentions(t, p.fails(1, "import", "c"), "was removed from pool tank")
	p.mount().verify("kept", kept)
	must(t, os.Remove(p.path("lost")))
}
