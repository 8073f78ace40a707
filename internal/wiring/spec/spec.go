package spec

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/dustin/go-humanize/english"

	"loris/file"
	"loris/logical"
	"loris/physical"
)

// Device is one DEVICE word. A zero field was not stated.
type Device struct {
	Path    string             // absolute, or for a bucket s3://BUCKET/PREFIX,endpoint=URL
	Name    logical.DeviceName // never zero, but not always valid if it came from the path
	Size    int64
	Layout  string
	Class   physical.Class
	Speeds  physical.Speeds
	Emulate physical.Class
	Access  Access
}

// Parse reads a DEVICE word.
func Parse(word string) (Device, error) {
	d, err := parse(word)
	if err != nil {
		// What follows a bucket may be a secret, and so may what comes before it.
		path, _, _ := strings.Cut(word, ",")
		if at := strings.LastIndex(path, "@"); at >= 0 && IsBucket(strings.TrimSpace(path)) {
			path = scheme + "..." + path[at:]
		}
		return Device{}, fmt.Errorf("device %q: %w", path, err)
	}
	return d, nil
}

func parse(word string) (d Device, err error) {
	parts := strings.Split(word, ",")
	path := strings.TrimSpace(parts[0])
	switch {
	case IsBucket(path):
		return parseBucket(path, parts[1:])
	case path == "":
		return d, errors.New("the path is missing: write PATH[,KEY=VALUE...]")
	}
	d.Path, err = absolute(path)
	if err != nil {
		return d, err
	}
	if !utf8.ValidString(d.Path) {
		return d, errors.New("its path is not UTF-8, and cannot be remembered: name it through a symbolic link")
	}
	if strings.Contains(d.Path, "\n") {
		return d, errors.New("its path has a line break: name it through a symbolic link")
	}
	d.Name = logical.DeviceName(filepath.Base(d.Path))
	err = eachSetting(parts[1:], "write PATH[,KEY=VALUE...], with no comma in the path", d.set)
	return d, err
}

// eachSetting visits the KEY=VALUE parts of a word, which should have some form.
func eachSetting(parts []string, form string, set func(key, value string) error) error {
	var seen []string
	for i, part := range parts {
		key, value, ok := strings.Cut(part, "=")
		key = strings.ToLower(strings.TrimSpace(key))
		switch {
		case !ok && key == "":
			continue
		case !ok:
			return fmt.Errorf("what follows comma %d is not KEY=VALUE: %s", i+1, form)
		case slices.Contains(seen, key):
			return fmt.Errorf("%s is given twice: keep one", key)
		}
		if err := set(key, strings.TrimSpace(value)); err != nil {
			return err
		}
		seen = append(seen, key)
	}
	return nil
}

// absolute keeps symbolic links, such as those in /dev/disk, except before a
// "..": dropping both as text would name another file.
func absolute(path string) (string, error) {
	if !filepath.IsAbs(path) {
		here, err := os.Getwd()
		if err != nil {
			return "", err
		}
		path = here + "/" + path
	}
	if i := strings.LastIndex(path, "/../"); i >= 0 {
		folder, err := filepath.EvalSymlinks(path[:i+3])
		return filepath.Join(folder, path[i+3:]), err
	}
	return filepath.Clean(path), nil
}

func (d *Device) set(key, value string) (err error) {
	switch key {
	case "name":
		d.Name = logical.DeviceName(value)
		err = d.Name.Check()
	case "size":
		d.Size, err = file.ParseSize(value)
		if err == nil && d.Size == 0 {
			err = fmt.Errorf("%w %q for size: a device needs at least %dM", file.ErrInvalid, value, physical.MinSize>>20)
		}
	case "layout":
		d.Layout, err = parseLayout(value)
	case "class":
		d.Class, err = parseClass(key, value, physical.SSD, physical.HDD, physical.Remote)
	case "emulate":
		d.Emulate, err = parseClass(key, value, physical.SSD, physical.HDD)
	case "speeds":
		d.Speeds, err = parseSpeeds(value)
	default:
		err = fmt.Errorf("there is no key %q: use name, size, layout, class, speeds or emulate", key)
	}
	return err
}

func parseLayout(text string) (string, error) {
	for _, name := range LayoutNames() {
		if strings.EqualFold(text, name) {
			return name, nil
		}
	}
	return "", notAmong("layout", text, LayoutNames())
}

func parseClass(key, text string, among ...physical.Class) (physical.Class, error) {
	var names []string
	for _, class := range among {
		if strings.EqualFold(text, class.String()) {
			return class, nil
		}
		names = append(names, class.String())
	}
	return 0, notAmong(key, text, names)
}

func notAmong(key, text string, names []string) error {
	return fmt.Errorf("%w %q for %s: use %s", file.ErrInvalid, text, key, english.WordSeries(names, "or"))
}

func parseSpeeds(text string) (physical.Speeds, error) {
	const least, most, megabyte = 1e-3, 1e9, 1e6
	parts := strings.Split(text, "/")
	var figures []float64
	for _, part := range parts {
		if n, err := strconv.ParseFloat(strings.TrimSpace(part), 64); err == nil && n >= least && n <= most {
			figures = append(figures, n)
		}
	}
	if len(parts) != 4 || len(figures) != 4 {
		return physical.Speeds{}, fmt.Errorf("%w %q for speeds: give four numbers above zero, such as 150/100/110/400: "+
			"sequential read and write in MB/s, then random read and write in IO/s", file.ErrInvalid, text)
	}
	return physical.Speeds{
		SequentialRead: figures[0] * megabyte, SequentialWrite: figures[1] * megabyte,
		RandomRead: figures[2], RandomWrite: figures[3],
	}, nil
}
