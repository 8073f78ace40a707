package naming

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestXattrs(t *testing.T) {
	m := mount(t, "")
	m.write("f", "")
	name := "user." + strings.Repeat("n", 250)
	for _, length := range []int{0, maxLongLen, chunkLen, chunkLen + 1, 3 * chunkLen, 1} {
		value := strings.Repeat("0123456", length)[:length]
		m.ok(m.setXattr("f", name, value))
		equal(t, m.xattr("f", name), value)
	}
	m.ok(m.setXattr("f", "user.a", strings.Repeat("v", 5000)))
	equal(t, m.xattrs("f"), "user.a "+name+" ")
	_, err := unix.Getxattr(m.at("f"), "user.a", make([]byte, 4999))
	m.fails(err, unix.ERANGE)
	m.fails(unix.Setxattr(m.at("f"), "user.a", nil, unix.XATTR_CREATE), unix.EEXIST)
	m.ok(unix.Removexattr(m.at("f"), "user.a"))
	m.fails(unix.Removexattr(m.at("f"), "user.a"), unix.ENODATA)
	m.fails(unix.Setxattr(m.at("f"), "user.a", nil, unix.XATTR_REPLACE), unix.ENODATA)
	m.fails(m.setXattr("f", "other.a", ""), unix.EOPNOTSUPP)
	m.fails(m.setXattr("f", "user.", ""), unix.EINVAL)

	m.ask("strict", "off")
	for i := 0; err == nil || i == 0; i++ {
		err = m.setXattr("f", fmt.Sprintf("user.%0250d", i), "")
	}
	m.fails(err, unix.ENOSPC)
	equal(t, len(m.xattrs("f")), maxXattrList)
}

func TestNoSELinuxLabelsUntilThereIsOne(t *testing.T) {
	m := mount(t, "")
	m.write("f", "")
	m.write("g", "")
	_, err := unix.Getxattr(m.at("g"), labelName, nil)
	m.fails(err, unix.EOPNOTSUPP)
	m.ok(m.setXattr("f", labelName, "label"))
	equal(t, m.xattr("f", labelName), "label")
	_, err = unix.Getxattr(m.at("g"), labelName, nil)
	m.fails(err, unix.ENODATA)
}

func TestTrustedXattrsAreHidden(t *testing.T) {
	needRoot(t)
	m := mount(t, "allow_other")
	m.ok(os.Symlink("t", m.at("l")))
	m.ok(m.setXattr("l", "trusted.a", "1"))
	m.ok(m.setXattr("l", "security.a", "2"))
	equal(t, m.xattrs("l"), "security.a trusted.a ")
	var length int
	m.ok(as(nobody, func() (err error) {
		length, err = unix.Llistxattr(m.at("l"), nil)
		return err
	}))
	equal(t, length, len("security.a "))
}

func TestPolicyXattrs(t *testing.T) {
	const importance, raid = "user.loris.importance", "user.loris.raid"
	m := mount(t, "")
	m.mkdir("d")
	equal(t, m.xattr("d", importance), "normal")
	m.ok(m.setXattr("d", importance, " High\n"))
	m.mkdir("d/e")
	m.write("d/e/f", "")
	equal(t, m.xattr("d/e/f", importance), "high")
	equal(t, m.xattrs("d"), importance+" ")
	equal(t, m.xattrs("d/e/f"), "")
	m.fails(unix.Removexattr(m.at("d/e/f"), importance), unix.ENODATA)

	m.ok(m.setXattr("d/e/f", importance, "low"))
	m.fails(unix.Setxattr(m.at("d/e/f"), importance, []byte("low"), unix.XATTR_CREATE), unix.EEXIST)
	equal(t, m.xattr("d/e/f", importance), "low")
	m.ok(unix.Removexattr(m.at("d/e/f"), importance))
	equal(t, m.xattr("d/e/f", importance), "high")

	m.fails(m.setXattr("d", raid, "nonsense"), unix.EINVAL)
	m.fails(m.setXattr("d", raid, "mirror"), unix.EINVAL)
	m.fails(m.setXattr("d", "user.loris.colour", "red"), unix.EINVAL)
	m.fails(m.xattrErr("d", "user.loris.colour"), unix.ENODATA)
	m.fails(m.setXattr("d", "user.loris.type", "unknown"), unix.EPERM)
	equal(t, m.xattr("d", raid), "none")
	equal(t, m.xattr("d/e/f", "user.loris.devices"), "memory")
	equal(t, m.xattr("d/e/f", "user.loris.type"), "unknown")
}

// sharedACL gives nobody all permissions, within those of mode m.
func sharedACL(m mode) string {
	b := binary.LittleEndian.AppendUint32(nil, aclVersion)
	for _, e := range [][3]uint32{
		{uint32(tagOwner), uint32(m >> 6), 1<<32 - 1}, {uint32(tagNamedUser), 7, nobody}, {uint32(tagGroup), 0, 1<<32 - 1},
		{uint32(tagMask), uint32(m >> 3), 1<<32 - 1}, {uint32(tagOther), uint32(m), 1<<32 - 1},
	} {
		b = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(b, e[0]|e[1]&7<<16), e[2])
	}
	return string(b)
}

func TestACLs(t *testing.T) {
	defer unix.Umask(unix.Umask(0o022))
	m := mount(t, "")
	m.ok(os.Mkdir(m.at("d"), 0o777))
	equal(t, m.stat("d").Mode, unix.S_IFDIR|0o755)
	m.ok(m.setXattr("d", defaultACLName, sharedACL(0o771)))
	m.ok(os.WriteFile(m.at("d/f"), nil, 0o666))
	m.ok(os.Mkdir(m.at("d/e"), 0o777))
	equal(t, m.stat("d/f").Mode, unix.S_IFREG|0o660)
	equal(t, m.xattr("d/f", accessACLName), sharedACL(0o660))
	equal(t, m.xattr("d/e", defaultACLName), sharedACL(0o771))

	m.ok(os.Chmod(m.at("d/f"), 0o640))
	equal(t, m.xattr("d/f", accessACLName), sharedACL(0o640))
	m.ok(m.setXattr("d/f", accessACLName, sharedACL(0o750)))
	equal(t, m.stat("d/f").Mode, unix.S_IFREG|0o750)

	plain := sharedACL(0o604)
	m.ok(m.setXattr("d/e", accessACLName, plain[:12]+plain[20:28]+plain[36:]))
	equal(t, m.stat("d/e").Mode, unix.S_IFDIR|0o604)
	m.ok(unix.Removexattr(m.at("d/e"), defaultACLName))
	equal(t, m.xattrs("d/e"), "")

	needRoot(t)
	m.remount("allow_other")
	open := func(flags int) func() error {
		return func() error {
			f, err := os.OpenFile(m.at("d/f"), flags, 0)
			if err != nil {
				return err
			}
			return f.Close()
		}
	}
	m.ok(as(nobody, open(os.O_RDONLY)))
	m.fails(as(nobody, open(os.O_WRONLY)), unix.EACCES)
	m.fails(as(nobody-1, open(os.O_RDONLY)), unix.EACCES)
	m.fails(as(nobody, func() error { return m.setXattr("d/f", "user.loris.importance", "low") }), unix.EACCES)
}

func TestPrivilegesAreDropped(t *testing.T) {
	needRoot(t)
	m := mount(t, "allow_other,suid")
	m.write("f", "data")
	f := m.open("f", os.O_RDWR)
	write := func() error {
		_, err := f.WriteAt([]byte("x"), 0)
		return err
	}
	capability := "\x00\x00\x00\x02\x00\x20" + strings.Repeat("\x00", 14)
	for name, change := range map[string]func() error{
		"write":     func() error { return as(nobody, write) },
		"truncate":  func() error { return as(nobody, func() error { return f.Truncate(1) }) },
		"fallocate": func() error { return as(nobody, func() error { return unix.Fallocate(int(f.Fd()), 0, 0, 9) }) },
		"chown":     func() error { return f.Chown(0, 0) },
		"bare":      func() error { return f.Chown(-1, -1) },
	} {
		m.ok(errors.Join(unix.Chmod(m.at("f"), 0o6777), m.setXattr("f", capabilityName, capability), change()))
		// Ask for the mode alone, which the kernel answers from its cache if it can.
		var st unix.Statx_t
		m.ok(unix.Statx(unix.AT_FDCWD, m.at("f"), 0, unix.STATX_MODE, &st))
		if st.Mode != unix.S_IFREG|0o777 || m.xattrs("f") != "" {
			t.Errorf("%s left mode %o and xattrs %q", name, st.Mode, m.xattrs("f"))
		}
	}
	m.ok(errors.Join(unix.Chmod(m.at("f"), 0o6755), write(), f.Truncate(0)))
	_ = as(nobody, func() error { return f.Chown(-1, -1) })
	equal(t, m.stat("f").Mode, unix.S_IFREG|0o6755)

	m.ok(errors.Join(f.Chown(nobody, 0), unix.Chmod(m.at("f"), 0o2755)))
	m.ok(as(nobody, func() error { return m.setXattr("f", accessACLName, sharedACL(0o750)) }))
	equal(t, m.stat("f").Mode, unix.S_IFREG|0o750)
}

func TestSetgidAndStickyFolders(t *testing.T) {
	needRoot(t)
	defer unix.Umask(unix.Umask(0))
	m := mount(t, "allow_other")
	m.mkdir("d")
	m.ok(errors.Join(os.Chown(m.at("d"), 0, 42), unix.Chmod(m.at("d"), 0o3777)))
	m.write("d/theirs", "")
	m.ok(as(nobody, func() error {
		return errors.Join(unix.Mkdir(m.at("d/e"), 0o755), unix.Mknod(m.at("d/f"), unix.S_IFREG|0o2755, 0))
	}))
	equal(t, m.stat("d/e").Mode, unix.S_IFDIR|0o2755)
	equal(t, m.stat("d/f").Mode, unix.S_IFREG|0o755)
	equal(t, m.stat("d/f").Uid, nobody)
	equal(t, m.stat("d/f").Gid, 42)
	m.fails(as(nobody, func() error { return unix.Unlink(m.at("d/theirs")) }), unix.EPERM)
}
