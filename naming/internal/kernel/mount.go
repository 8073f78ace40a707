package kernel

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Mount describes an entry of the mount table.
type Mount struct {
	Source, Dir, Subtype string
	// Direct calls mount(2) with Flags, where otherwise fusermount3 is given Words.
	Direct  bool
	Flags   uintptr
	Words   []string
	Options []string // of FUSE, for either
	// Block, which needs Direct, gives the mount the type fuseblk in place of fuse. Only
	// then does the kernel pass on sync(2) and wait for the daemon in umount(2).
	Block bool
}

// attach mounts, and returns the connection's descriptor.
func (m Mount) attach() (int, error) {
	options := append([]string{fmt.Sprint("max_read=", MaxRequest)}, m.Options...)
	if !m.Direct {
		source := strings.NewReplacer(`\`, `\\`, `,`, `\,`).Replace(m.Source)
		return m.attachByHelper(append(append(options, m.Words...), "fsname="+source, "subtype="+m.Subtype))
	}
	fd, err := unix.Open("/dev/fuse", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	options = append(options, fmt.Sprintf("fd=%d,rootmode=%o,user_id=%d,group_id=%d", fd, unix.S_IFDIR, os.Geteuid(), os.Getegid()))
	if m.Block {
		err = m.mountOnLoopDevice(strings.Join(options, ","))
	} else {
		err = unix.Mount(m.Source, m.Dir, "fuse."+m.Subtype, m.Flags, strings.Join(options, ","))
	}
	if err != nil {
		return -1, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// attachByHelper has fusermount3 mount, and send the descriptor over a socket.
func (m Mount) attachByHelper(options []string) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	defer func() { _ = unix.Close(pair[0]) }()
	theirs := os.NewFile(uintptr(pair[1]), "socket")
	cmd := helper("-o", strings.Join(options, ","), "--", m.Dir)
	cmd.Env, cmd.ExtraFiles = append(cmd.Env, "_FUSE_COMMFD=3"), []*os.File{theirs}
	if err := errors.Join(run(cmd), theirs.Close()); err != nil {
		return -1, err
	}
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(pair[0], make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return -1, err
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:n]); len(messages) == 1 {
		if fds, _ := unix.ParseUnixRights(&messages[0]); len(fds) == 1 {
			return fds[0], nil
		}
	}
	return -1, errors.New("fusermount3 handed over no connection")
}

// Detach unmounts. If the mount is in use, the error is [syscall.EBUSY].
func (m Mount) Detach() error {
	if m.Direct {
		return unix.Unmount(m.Dir, unix.UMOUNT_NOFOLLOW)
	}
	return run(helper("-u", "--", m.Dir))
}

func helper(args ...string) *exec.Cmd {
	program, err := exec.LookPath("fusermount3")
	if err != nil {
		program = "/bin/fusermount3"
	}
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	return cmd
}

func run(cmd *exec.Cmd) error {
	output, err := cmd.CombinedOutput()
	message := strings.TrimSpace(string(output))
	switch {
	case err == nil:
		return nil
	case strings.HasSuffix(message, "busy"):
		return syscall.EBUSY
	}
	return fmt.Errorf("%s: %w", cmp.Or(message, cmd.Path), err)
}
