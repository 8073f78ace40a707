package main

import (
	"context"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/pflag"

	"loris/internal/lib/printable"
	"loris/internal/wiring/client"
	"loris/internal/wiring/spec"
)

func absorbCommand() command {
	return command{
		name: "absorb", operands: "SOURCE DEST",
		summary: "Copy a mounted filesystem into a pool, verify it, and perhaps add its disk",
		details: "It copies what SOURCE holds into the folder DEST of a mounted pool, with owners, times,\n" +
			"hard links, holes, xattrs and ACLs. It merges folders, overwrites nothing, and then reads\n" +
			"all back from the devices and compares. After an interruption, run it again.\n\n" +
			"With --then-add, SOURCE must be all of an ext4, XFS or btrfs on DEVICE alone. It is made\n" +
			"read-only for the comparison. Only if every file is equal and durable, and the pool is\n" +
			"healthy, is it unmounted and erased. DEVICE takes the keys of loris device add.",
		example: "loris absorb /mnt/disk1 /mnt/tank --then-add /dev/sdb1 --force",
		reports: true,
		define: func(flags *pflag.FlagSet) action {
			thenAdd := flags.StringArray("then-add", nil, "afterwards erase `DEVICE`, which is under SOURCE, and add it to the pool")
			force := flags.Bool("force", false, "confirm that DEVICE is to be erased")
			return func(ctx context.Context, in *invocation) error {
				device, err := deviceToErase(*thenAdd, *force)
				if err != nil {
					return err
				}
				request := client.Absorption{Source: in.operands[0], Dest: in.operands[1], ThenAdd: device, Begin: func(stage string) {
					in.endProgress()
					in.working(stage)
				}}
				done, err := in.client.Absorb(ctx, request)
				if done.Verified || len(done.Problems) > 0 {
					report(in, done, func(t *terminal, done client.Absorbed) { printAbsorbed(t, request, done) })
				}
				return err
			}
		},
	}
}

func deviceToErase(words []string, force bool) (*spec.Device, error) {
	devices, err := parseDevices(words)
	switch {
	case err != nil:
		return nil, err
	case len(devices) == 0 && force:
		return nil, misusef("--force only confirms --then-add, and absorb never overwrites a file: leave it out")
	case len(devices) == 0:
		return nil, nil
	case len(devices) > 1:
		return nil, misusef("--then-add takes the one device under SOURCE: absorb each disk by itself")
	case spec.IsBucket(devices[0].Path):
		return nil, misusef("--then-add takes the device under SOURCE: add a bucket with loris device add")
	case !force:
		return nil, misusef("--then-add erases %s once its files are in the pool: add --force if you mean it", devices[0].Path)
	}
	return &devices[0], nil
}

func printAbsorbed(t *terminal, request client.Absorption, done client.Absorbed) {
	for _, p := range append(done.Warnings, done.Problems...) {
		t.Note(string(p.Kind) + ": " + printable.Text(p.Path+": "+p.Detail))
	}
	if !done.Verified {
		return
	}
	t.linef("Copied %s. The pool has an equal, durable copy of %s (%s).",
		printable.Size(done.Copied), english.Plural(int(done.Files), "file", ""), printable.Size(done.Bytes))
	if done.Added != "" {
		t.linef("Erased %s, and added it as %s. Take %s out of /etc/fstab, and out of any other settings.", request.ThenAdd.Path, done.Added, request.Source)
	}
	if done.Unprotected {
		t.linef("The files in %s are unprotected: with raid=%s, losing any one device can lose many of them.", request.Dest, done.RAID)
		t.linef("After the last disk, run: %s", done.Next)
	}
}
