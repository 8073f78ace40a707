package history

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// format changes whenever the encoding of keys or records does.
const format = 2

var errUnsealed = errors.New("its files are not as they were saved")

// seal vouches for the files of a folder. It is a text that is only ever
// compared with what the files give now, so nothing decodes it.
type seal struct {
	path   string // of the seal
	folder string
	owner  string
	sums   map[stamp]uint64 // spares files that have not changed from being read again
	size   int64            // of the files, when they were last described
}

// stamp changes when a file does.
type stamp struct {
	name           string
	size, modified int64
}

// check returns an error unless the folder is as it was sealed. If neither
// folder nor seal has ever been written, it reports them as absent.
func (s *seal) check() (present bool, err error) {
	text, err := s.describe()
	if err != nil {
		return false, err
	}
	sealed, err := os.Open(s.path)
	if errors.Is(err, fs.ErrNotExist) && len(s.sums) == 0 {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	stored, err := io.ReadAll(io.LimitReader(sealed, int64(len(text))+1))
	err = errors.Join(err, sealed.Close())
	if err == nil && string(stored) != text {
		err = errUnsealed
	}
	return err == nil, err
}

func (s *seal) write() error {
	text, err := s.describe()
	if err != nil {
		return err
	}
	out, err := os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = out.WriteString(text)
	return errors.Join(err, out.Sync(), out.Close())
}

func (s *seal) describe() (string, error) {
	entries, err := os.ReadDir(s.folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	lines := []string{fmt.Sprintf("history %d of %s\n", format, s.owner)}
	sums, size := map[stamp]uint64{}, int64(0)
	for _, entry := range entries {
		info, err := entry.Info()
		if err != nil {
			return "", err
		}
		size += info.Size()
		if !info.Mode().IsRegular() || size > 16*maxFolder {
			return "", errUnsealed
		}
		key := stamp{info.Name(), info.Size(), info.ModTime().UnixNano()}
		sum, known := s.sums[key]
		if !known {
			sum, err = checksum(filepath.Join(s.folder, key.name))
			if err != nil {
				return "", err
			}
		}
		sums[key], lines = sum, append(lines, fmt.Sprintf("%016x %s\n", sum, key.name))
	}
	s.sums, s.size = sums, size
	return strings.Join(lines, ""), nil
}

func checksum(path string) (uint64, error) {
	in, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	sum := xxhash.New()
	_, err = io.Copy(sum, in)
	return sum.Sum64(), errors.Join(err, in.Close())
}
