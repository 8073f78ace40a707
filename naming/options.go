package naming

import (
	"fmt"
	"log/slog"
	"strings"

	"golang.org/x/sys/unix"

	"loris/file"
)

// Options are the choices for a mount. The zero Options give a writable mount
// for its owner alone, with noatime, nosuid and nodev.
type Options struct {
	Source string       // what the mount table shows as the device
	Log    *slog.Logger // slog's default if nil
	// Requests, if set, measures the mount.
	Requests *Requests

	ReadOnly   bool
	AllowOther bool // lets other users in, subject to permissions
	Relatime   bool // reads update atime, by the relatime rule
	NoDirAtime bool // but listings do not
	Sync       bool // each change is durable before it returns
	SetID      bool // setuid and setgid bits take effect
	Devices    bool // device files can be opened
	NoExec     bool
	// SyncFS makes sync(2), syncfs(2) and umount(2) wait until all changes are durable.
	// It needs root, a loop device, and a stack that is a [file.Checkpointer]. The
	// mount's type is then fuseblk.loris.
	SyncFS bool
}

// ParseOptions reads the words of mount's -o, in any case. An element may hold
// several, with commas between. Of two that conflict, the later wins.
func ParseOptions(words []string) (Options, error) {
	var o Options
	for word := range strings.SplitSeq(strings.Join(words, ","), ",") {
		word = strings.TrimSpace(word)
		known := o.set(strings.ToLower(word))
		if !known {
			return Options{}, fmt.Errorf("%w %q for a mount option: use ro, rw, allow_other, relatime, noatime, "+
				"nodiratime, sync, async, syncfs, nosyncfs, suid, nosuid, dev, nodev, exec or noexec", file.ErrInvalid, word)
		}
	}
	return o, nil
}

// set applies one word, and reports whether it is known.
func (o *Options) set(word string) bool {
	switch word {
	case "ro", "rw":
		o.ReadOnly = word == "ro"
	case "allow_other":
		o.AllowOther = true
	case "relatime", "atime", "norelatime", "noatime":
		o.Relatime = !strings.HasPrefix(word, "no")
	case "diratime", "nodiratime":
		o.NoDirAtime = word == "nodiratime"
	case "sync", "dirsync", "async":
		o.Sync = word != "async"
	case "syncfs", "nosyncfs":
		o.SyncFS = word == "syncfs"
	case "suid", "nosuid":
		o.SetID = word == "suid"
	case "dev", "nodev":
		o.Devices = word == "dev"
	case "exec", "noexec":
		o.NoExec = word == "noexec"
	case "", "defaults", "default_permissions", "acl", "user_xattr", "lazytime", "nolazytime":
		// These ask for what always holds, or for nothing that a program sees.
	case "auto", "noauto", "nofail", "_netdev", "user", "users", "nouser", "owner", "group":
		// These are for whoever reads fstab.
	default:
		return strings.HasPrefix(word, "x-") || strings.HasPrefix(word, "comment=")
	}
	return true
}

// kernelFlags returns what the kernel enforces, both as flags for mount(2) and
// as words for fusermount3.
func (o Options) kernelFlags() (flags uintptr, words []string) {
	for _, f := range []struct {
		on   bool
		flag uintptr
		word string
	}{
		{o.ReadOnly, unix.MS_RDONLY, "ro"},
		{!o.Relatime, unix.MS_NOATIME, "noatime"},
		{o.Sync, unix.MS_SYNCHRONOUS, "sync"},
		{!o.SetID, unix.MS_NOSUID, "nosuid"},
		{!o.Devices, unix.MS_NODEV, "nodev"},
		{o.NoExec, unix.MS_NOEXEC, "noexec"},
	} {
		if f.on {
			flags, words = flags|f.flag, append(words, f.word)
		}
	}
	return flags, words
}
