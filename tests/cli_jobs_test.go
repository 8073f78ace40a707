package tests

import (
	"os"
	"slices"
	"sync"
	"testing"
	"time"
)

type jobStatus struct {
	ID, Kind, State string
	Done, Total     int64
	Speed           int64 `json:"bytes_per_second"`
	Left            int64 `json:"eta_seconds"`
}

func (p *pool) job(id string) jobStatus {
	jobs := jsonOf[[]jobStatus](p, 0, "jobs")
	if i := slices.IndexFunc(jobs, func(j jobStatus) bool { return j.ID == id }); i >= 0 {
		return jobs[i]
	}
	return jobStatus{}
}

// pausedMidway gives a command until its job has been paused before its end.
func (p *pool) pausedMidway(id string, command ...string) (running jobStatus) {
	work := p.start(command...)
	eventually(p.t, "the job to get going", func() bool {
		running = p.job(id)
		return running.State == "running" && running.Done >= mib || !work.running()
	})
	p.ok("jobs", "pause", "tank", id)
	if work.wait(p.t) != 1 {
		p.t.Fatalf("the command did not fail: %s", work.stderr.String())
	}
	mentions(p.t, work.stderr.String(), "paused", "loris jobs resume tank "+id)
	return running
}

// slowPool returns a mounted mirror whose jobs yield to a busy program, and so last until
// rest is called.
func slowPool(t *testing.T, disks ...string) (p *pool, data []byte, rest func()) {
	for i := range disks {
		disks[i] += ",size=256M,class=hdd,emulate=hdd"
	}
	p = newPool(t, disks...).mount()
	data = p.write("file", 150*mib)
	p.ok("sync", "tank")
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for tick := time.Tick(5 * time.Millisecond); ; {
			select {
			case <-stop:
				return
			case <-tick:
				_ = os.Chtimes(p.path("file"), time.Now(), time.Now()) // only the request matters
			}
		}
	}()
	rest = sync.OnceFunc(func() {
		close(stop)
		<-stopped
	})
	t.Cleanup(rest)
	return p, data, rest
}

func TestAScrubIsAJobThatOutlastsARemount(t *testing.T) {
	t.Parallel()
	p, _, rest := slowPool(t, "a", "b")
	mentions(t, p.ok("jobs"), "no jobs")
	mentions(t, p.fails(1, "jobs", "pause", "tank", "scrub"), `no job "scrub"`)
	if j := p.pausedMidway("scrub", "scrub", "tank"); j.Kind != "scrub" || j.Total < 300*mib || j.Speed <= 0 || j.Left <= 0 {
		t.Errorf("the running job was %+v", j)
	}
	rest()
	p.umount()
	paused := p.job("scrub")
	p.mount()
	if now := p.job("scrub"); now.State != "paused" || now.Done != paused.Done {
		t.Errorf("the job was %+v, and is %+v", paused, now)
	}
	mentions(t, p.ok("status", "tank"), "scrub", "paused")
	mentions(t, p.ok("top", "tank"), "scrub", "paused")
	p.ok("jobs", "resume", "tank", "scrub")
	eventually(t, "the scrub to end by itself", func() bool {
		return !jsonOf[struct {
			Scrubbed time.Time `json:"last_scrub"`
		}](p, 0, "status", "tank").Scrubbed.IsZero()
	})
	mentions(t, p.ok("jobs", "tank"), "no jobs")
}

func TestARemovalCanBeCalledOff(t *testing.T) {
	t.Parallel()
	p, data, rest := slowPool(t, "a", "b", "c")
	mentions(t, p.fails(1, "device", "remove", "tank", "c", "--cancel"), "not being removed")
	p.fails(2, "device", "remove", "tank", "c", "--cancel", "--force")
	p.pausedMidway("evacuation", "device", "remove", "tank", "c")
	rest()
	mentions(t, p.status().Next, "loris jobs resume tank evacuation")
	p.ok("device", "remove", "tank", "c", "--cancel")
	p.remount()
	if st := p.status(); len(st.Devices) != 3 || st.device("c").Leaving || st.Next != "" {
		t.Errorf("the status is %+v", st)
	}
	mentions(t, p.ok("jobs", "tank"), "no jobs")
	p.verify("file", data)
}
