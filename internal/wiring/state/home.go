package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// HomeVariable is the environment variable that names the state folder.
const HomeVariable = "LORIS_HOME"

// Name is a pool's name. Case does not matter.
type Name string

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

// ParseName reads a pool's name, which is then safe as a file's name too.
func ParseName(text string) (Name, error) {
	name := strings.TrimSpace(text)
	if !namePattern.MatchString(name) {
		return "", fmt.Errorf("%q cannot be a pool's name: use up to 64 letters, digits, '_', '.' and '-', "+
			"and begin with a letter or a digit", text)
	}
	return Name(name), nil
}

// Home is the absolute path of a state folder, which need not exist yet.
type Home string

// FindHome returns the state folder of this process.
func FindHome() (Home, error) { return homeFor(os.Getenv, os.Geteuid()) }

func homeFor(getenv func(string) string, uid int) (Home, error) {
	var path string
	switch {
	case getenv(HomeVariable) != "":
		path = getenv(HomeVariable)
	case uid == 0:
		path = "/var/lib/loris"
	case filepath.IsAbs(getenv("XDG_STATE_HOME")):
		path = filepath.Join(getenv("XDG_STATE_HOME"), "loris")
	case getenv("HOME") != "":
		path = filepath.Join(getenv("HOME"), ".local/state/loris")
	default:
		return "", errors.New("there is no state folder, as HOME is not set: set " + HomeVariable)
	}
	path, err := filepath.Abs(path)
	return Home(path), err
}

func (h Home) pools() string { return filepath.Join(string(h), "pools") }

// Folder returns a pool's folder, which need not exist.
func (h Home) Folder(pool Name) Folder {
	return Folder{Pool: pool, Path: filepath.Join(h.pools(), strings.ToLower(string(pool)))}
}

// Folders returns those of the known pools, in the order of their names.
func (h Home) Folders() (folders []Folder, err error) {
	entries, err := os.ReadDir(h.pools())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, unusable(err)
	}
	for _, entry := range entries {
		if name, err := ParseName(entry.Name()); err == nil && h.Folder(name).Known() {
			folders = append(folders, h.Folder(name))
		}
	}
	return folders, nil
}

// Folder is one pool's part of the state folder.
type Folder struct {
	Pool Name
	Path string
}

// Home returns the state folder that this is part of.
func (f Folder) Home() Home { return Home(filepath.Dir(filepath.Dir(f.Path))) }

// History returns the path of the folder for the pool's access history.
func (f Folder) History() string { return filepath.Join(f.Path, "history") }

func unusable(cause error) error {
	return fmt.Errorf("cannot use the state folder: %w: run this as its owner, or set %s to another", cause, HomeVariable)
}
