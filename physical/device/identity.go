package device

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Same reports whether two paths name one device: through links, as two nodes
// of a block device, or as a loop device and its image. Two paths that do not
// exist are the same if creating one would create the other.
func Same(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA == nil && errB == nil {
		return identical(underLoop(infoA), underLoop(infoB))
	}
	folderA, nameA := split(a)
	folderB, nameB := split(b)
	infoA, errA = os.Stat(folderA)
	infoB, errB = os.Stat(folderB)
	if errA != nil || errB != nil {
		return filepath.Clean(a) == filepath.Clean(b)
	}
	return nameA == nameB && os.SameFile(infoA, infoB)
}

func isBlock(info fs.FileInfo) bool { return info.Mode().Type() == fs.ModeDevice }

func identical(a, b fs.FileInfo) bool {
	if isBlock(a) && isBlock(b) {
		return nodeOf(a) == nodeOf(b)
	}
	return os.SameFile(a, b)
}

// underLoop returns the file that a loop device begins with, or else info.
func underLoop(info fs.FileInfo) fs.FileInfo {
	if isBlock(info) && nodeOf(info).read("loop/offset") == "0" {
		if image, err := os.Stat(nodeOf(info).image()); err == nil {
			return image
		}
	}
	return info
}

// node is the number of a block device, as MAJOR:MINOR. Its methods ask sysfs,
// which needs no privilege. They return nothing where that has no answer.
type node string

func nodeOf(info fs.FileInfo) node {
	number := info.Sys().(*syscall.Stat_t).Rdev
	return node(fmt.Sprintf("%d:%d", unix.Major(number), unix.Minor(number)))
}

func (n node) folder() string { return "/sys/dev/block/" + string(n) }

func (n node) read(attribute string) string { return readText(n.folder() + "/" + attribute) }

// path returns the device's usual name.
func (n node) path() string {
	target, _ := os.Readlink(n.folder())
	return "/dev/" + filepath.Base(target)
}

// image returns the path of the file behind a loop device.
func (n node) image() string { return n.read("loop/backing_file") }

func (n node) partitions() []node { return nodesWith(n.folder() + "/*/partition") }

// holders returns the devices that are built on n, such as RAID arrays.
func (n node) holders() []node { return nodesWith(n.folder() + "/holders/*/dev") }

func loops() []node { return nodesWith("/sys/block/loop*/loop") }

// nodesWith returns the devices whose folders hold a match of the pattern.
func nodesWith(pattern string) []node {
	matches, _ := filepath.Glob(pattern)
	nodes := make([]node, len(matches))
	for i, match := range matches {
		nodes[i] = node(readText(filepath.Dir(match) + "/dev"))
	}
	return nodes
}

func readText(path string) string {
	text, _ := os.ReadFile(path)
	return strings.TrimSuffix(string(text), "\n")
}
