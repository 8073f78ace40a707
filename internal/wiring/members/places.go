package members

import (
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"loris/internal/wiring/spec"
	"loris/internal/wiring/state"
)

// Occupant tells apart what has been at a path at different times, without a request to it.
// It is empty for nothing.
type Occupant string

// Places returns what is at each path at which one of some devices may turn up.
func Places(hints []state.Hint) map[string]Occupant {
	paths := candidates(hints)
	for _, hint := range hints {
		if !spec.IsBucket(hint.Path) {
			paths = append(paths, hint.Path)
		}
	}
	places := map[string]Occupant{}
	for _, path := range paths {
		if o := occupant(path); o != "" {
			places[path] = o
		}
	}
	return places
}

func occupant(path string) Occupant {
	info, err := os.Stat(path)
	if err != nil {
		return ""
	}
	st := info.Sys().(*syscall.Stat_t)
	text := fmt.Sprint(st.Dev, st.Ino, st.Rdev, st.Size, st.Mode, st.Uid, st.Gid)
	if info.Mode().Type() == fs.ModeDevice {
		// The kernel gives each medium a new diskseq.
		for _, attribute := range []string{"size", "ro", "diskseq", "../diskseq"} {
			value, _ := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/%s", unix.Major(st.Rdev), unix.Minor(st.Rdev), attribute))
			text += " " + string(value) // a partition lacks one, and a disk another
		}
	}
	return Occupant(text)
}
