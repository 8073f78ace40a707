package tests

import (
	"os"
	"strings"
	"testing"

	"loris/internal/testrig/s3test"
)

type undeleted struct {
	Objects int    `json:"objects"`
	Bytes   int64  `json:"bytes"`
	Cause   string `json:"cause"`
}

// undeleted returns what has piled up in the pool's last device.
func (p *pool) undeleted() undeleted {
	status := jsonOf[struct {
		Devices []struct {
			Undeleted undeleted `json:"undeleted"`
		} `json:"devices"`
	}](p, 0, "status", "tank")
	return status.Devices[len(status.Devices)-1].Undeleted
}

func TestBucketThatRefusesDeletes(t *testing.T) {
	t.Parallel()
	c := newCloud(t)
	p := newPool(t, small("a"), c.word("cold"), "--raid", "none").mount()
	p.ok("policy", "set", p.mnt, "tier=remote")
	kept := p.writeDurably("kept", 2*mib)
	p.remount()
	c.SetFaults(s3test.Faults{Deletes: s3test.DenyKeys})
	p.writeDurably("gone", 10*mib)
	must(t, os.Remove(p.path("gone")))
	eventually(t, "the deletes to pile up", func() bool { return p.undeleted().Bytes >= 10*mib })
	p.verify("kept", kept)
	later := p.writeDurably("later", 3*mib)
	if d := p.expectState("online").device("cold"); d.ReadErrors+d.WriteErrors > 0 {
		t.Errorf("the bucket is %+v", d)
	}
	advice := []string{"piling up in bucket cold", "AccessDenied", "s3:DeleteObject", "loris scrub tank"}
	mentions(t, p.ok("status", "tank"), advice...)
	p.umount()
	mentions(t, p.ok("status", "tank"), advice...)
	mentions(t, p.ok("scrub", "tank"), "s3:DeleteObject")

	c.SetFaults(s3test.Faults{})
	if said := p.ok("scrub", "tank") + p.ok("status", "tank"); strings.Contains(said, "Next step") || p.undeleted() != (undeleted{}) {
		t.Errorf("after a scrub: %s", said)
	}
	if stored := c.stored("cold"); stored > 7*mib {
		t.Errorf("the bucket still holds %d bytes", stored)
	}
	p.mount().verify("later", later)
}

func TestANewBucketIsTried(t *testing.T) {
	t.Parallel()
	c := newCloud(t)
	p := noPool(t)
	p.blankImage("a", 64*mib)
	check := p.unchanged("a")
	for _, how := range []s3test.DeleteFault{s3test.DenyRequest, s3test.DenyKeys} {
		c.SetFaults(s3test.Faults{Deletes: how})
		mentions(t, p.fails(1, "create", "tank", small("a"), c.word("cold")), "cannot delete", "s3://", "AccessDenied", "s3:DeleteObject")
	}
	check()
	p.ok("create", "tank", small("a"))
	mentions(t, p.fails(1, "device", "add", "tank", c.word("cold")), "cannot delete")

	// What the failed trials have left is no obstacle.
	c.SetFaults(s3test.Faults{})
	p.ok("device", "add", "tank", c.word("cold"))
	p.ok("destroy", "tank", "--force")
	if stored := c.stored("cold"); stored > 0 {
		t.Errorf("%d bytes are left", stored)
	}
}
