package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/dustin/go-humanize/english"
	"golang.org/x/sys/unix"

	"loris/internal/wiring/absorb"
	"loris/internal/wiring/api"
	"loris/internal/wiring/mounts"
	"loris/internal/wiring/spec"
)

// Absorption is a tree to copy into a pool.
type Absorption struct {
	Source, Dest string
	// ThenAdd, unless it is nil, is the device under Source, which is to be erased and to join the pool.
	ThenAdd *spec.Device
	// Begin is told the name of each stage.
	Begin func(stage string)
}

// Absorbed is what [Client.Absorb] has done.
type Absorbed struct {
	Files    int64            `json:"files"`  // in the source, without folders
	Bytes    int64            `json:"bytes"`  // of their data
	Copied   int64            `json:"copied"` // the bytes that the pool lacked
	Verified bool             `json:"verified"`
	Problems []absorb.Problem `json:"problems"`
	Warnings []absorb.Problem `json:"warnings"`
	Added    string           `json:"added"` // the new device's name
	// RAID is the destination's level, and Unprotected says that it survives no lost device.
	RAID        string `json:"raid"`
	Unprotected bool   `json:"unprotected"`
	Next        string `json:"next_step"`
}

// absorber carries out one [Absorption].
type absorber struct {
	Client
	Absorption
	folder   api.Target // the destination, or the nearest folder above it that exists
	disk     *absorb.Disk
	transfer *absorb.Transfer
	result   Absorbed
}

// Absorb copies a tree into a mounted pool, and compares the copy with it. Only if all is
// equal and durable does it go on to erase the device. The result counts even beside an error.
func (c Client) Absorb(ctx context.Context, request Absorption) (_ Absorbed, err error) {
	a := &absorber{Client: c, Absorption: request}
	defer func() {
		if a.disk != nil {
			err = errors.Join(err, a.disk.Close())
		}
	}()
	err = a.prepare(ctx)
	if err == nil {
		err = a.copyAndCompare(ctx)
	}
	if err == nil && a.disk != nil {
		err = a.releaseDisk(ctx)
	}
	if err != nil && ctx.Err() != nil {
		err = errors.New("interrupted: the source is whole, and the files copied so far are kept; run this command again to go on")
	}
	if err != nil && a.ThenAdd != nil {
		err = fmt.Errorf("%w\nNothing was erased", err)
	}
	if err == nil && a.disk != nil {
		err = a.addDisk(ctx)
	}
	if err == nil {
		a.describeProtection(ctx)
	}
	return a.result, err
}

// prepare makes every check that needs no copy.
func (a *absorber) prepare(ctx context.Context) error {
	source, err := mounts.Resolve(a.Source + "/")
	if err != nil || a.Source == "" {
		return fmt.Errorf("the source %q: %w: name the folder on which a filesystem is mounted", a.Source, errors.Join(err, emptyPath(a.Source)))
	}
	a.Source = source.Path
	if err := a.locateDest(); err != nil {
		return err
	}
	pool := a.folder.Mount.Pool()
	if absorb.LiesInPool(a.Source, pool) {
		return fmt.Errorf("the source %q lies in pool %s itself: use mv or cp -a within a pool", a.Source, pool)
	}
	status, err := Ask[api.Status](ctx, a.Client, a.folder, api.GetStatus{})
	if err != nil {
		return err
	}
	for _, d := range status.Devices {
		if image, err := mounts.Resolve(d.Path); err == nil && image.Device == source.Device && mounts.Within(image.Path, a.Source) {
			return holdsMember(a.Source, d, status)
		}
	}
	if a.ThenAdd == nil {
		return nil
	}
	return a.prepareDisk(ctx, status)
}

func emptyPath(path string) error {
	if path == "" {
		return errors.New("the path is empty")
	}
	return nil
}

func (a *absorber) locateDest() (err error) {
	if err := emptyPath(a.Dest); err != nil {
		return fmt.Errorf("the destination: %w: name a folder in a mounted pool", err)
	}
	existing := a.Dest
	for {
		_, err := os.Lstat(existing)
		if !errors.Is(err, fs.ErrNotExist) || existing == filepath.Dir(existing) {
			break
		}
		if strings.Contains("/"+a.Dest+"/", "/../") {
			return fmt.Errorf("%q does not exist: make it, or write its path without \"..\"", a.Dest)
		}
		existing = filepath.Dir(existing)
	}
	a.folder, err = Locate(existing)
	if err == nil && a.folder.Type != unix.S_IFDIR {
		return fmt.Errorf("%q is not a folder: name a folder in a mounted pool", existing)
	}
	return err
}

// checkDest makes sure that the destination's path leads into the pool, and not to what
// lay under a mount that has gone.
func (a *absorber) checkDest() error {
	dest, err := Locate(a.Dest)
	if err == nil && dest.Mount != a.folder.Mount {
		return fmt.Errorf("%q has moved to another mount meanwhile: run this command again", a.Dest)
	}
	return err
}

func (a *absorber) copyAndCompare(ctx context.Context) error {
	a.transfer = absorb.NewTransfer(a.Source, a.Dest, a.disk != nil, a.Watcher.Progress)
	a.Begin("measuring")
	totals, err := a.transfer.Survey(ctx)
	if err != nil {
		return err
	}
	a.result.Files, a.result.Bytes, a.result.Copied = totals.Files, totals.Bytes, totals.Missing
	if err := totals.CheckRoom(a.folder.Path); err != nil {
		return err
	}
	if err := os.MkdirAll(a.Dest, 0o755); err != nil {
		return fmt.Errorf("%w: name a folder that you may write to", err)
	}
	if err := a.runStage(ctx, "copying", a.transfer.Copy); err != nil {
		return err
	}
	if a.disk != nil && len(a.result.Problems) == 0 {
		if err := a.disk.Freeze(); err != nil {
			return err
		}
	}
	if _, err := Ask[api.Done](ctx, a.Client, a.folder, api.Evict{}); err != nil {
		return err
	}
	if err := a.runStage(ctx, "comparing", a.transfer.Compare); err != nil {
		return err
	}
	if len(a.result.Problems) == 0 {
		if err := a.runStage(ctx, "looking for changes", a.transfer.Confirm); err != nil {
			return err
		}
	}
	if len(a.result.Problems) > 0 {
		return problemsError(a.result.Problems)
	}
	// Another program may have stored an equal file since the last sync.
	_, err = Ask[api.Done](ctx, a.Client, a.folder, api.Sync{})
	a.result.Verified = err == nil
	return err
}

func (a *absorber) runStage(ctx context.Context, name string, stage func(context.Context) error) error {
	if err := a.checkDest(); err != nil {
		return err
	}
	a.Begin(name)
	err := stage(ctx)
	a.result.Problems, a.result.Warnings = a.transfer.Problems()
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return fmt.Errorf("stopped while %s: %w: %s; then run this command again to go on", name, err, remedyFor(errno))
	}
	return err
}

func problemsError(problems []absorb.Problem) error {
	remedies := map[absorb.Kind]string{
		absorb.Conflict:   "For each conflict, rename or remove one of the two files.",
		absorb.Unreadable: "Restore or remove what is unreadable, or run this as root.",
		absorb.Changed:    "Stop the programs that change files. Remove the copy of a file that changed after it was copied.",
		absorb.Failed:     "For what failed, see loris status; only root can give files to other users.",
	}
	text := ""
	for _, p := range problems {
		if remedy, ok := remedies[p.Kind]; ok {
			text += "\n" + remedy
			delete(remedies, p.Kind)
		}
	}
	return fmt.Errorf("%s of the source could not be absorbed, and nothing was overwritten.%s\nThen run this command again to go on",
		english.Plural(len(problems), "name", ""), text)
}
