package file_test

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"loris/file"
)

func raid(level file.Level, data, parity uint8) file.RAID {
	return file.RAID{Level: level, Data: data, Spare: parity}
}

// expectRefusal checks that err is an ErrInvalid that quotes the text.
func expectRefusal(t *testing.T, text string, err error) {
	t.Helper()
	if !errors.Is(err, file.ErrInvalid) || !strings.Contains(err.Error(), strconv.Quote(text)) {
		t.Errorf("%q: got %v, want a refusal that names it", text, err)
	}
}

func TestParseRAID(t *testing.T) {
	for text, want := range map[string]file.RAID{
		"none": raid(file.None, 1, 0), " None\n": raid(file.None, 1, 0),
		"mirror": raid(file.Mirror, 1, 1), "RAID1": raid(file.Mirror, 1, 1), "mirror:2": raid(file.Mirror, 1, 1),
		"mirror: 3": raid(file.Mirror, 1, 2), "mirror:32": raid(file.Mirror, 1, 31),
		"stripe": raid(file.Stripe, 0, 0), "raid0": raid(file.Stripe, 0, 0), "stripe:4": raid(file.Stripe, 4, 0),
		"raid5": raid(file.Parity, 0, 1), "raid6": raid(file.Parity, 0, 2), "parity:4 + 2": raid(file.Parity, 4, 2),
	} {
		if got, err := file.ParseRAID(text); got != want || err != nil {
			t.Errorf("%q: got %#v, %v, want %#v", text, got, err, want)
		}
	}
	for _, text := range []string{
		"", "raid", "raid10", "raid5:3", "none:1", "mirror:", "mirror:1", "mirror:33", "mirror:258", "mirror:-2", "mirror:2:2",
		"stripe:0", "stripe:33", "parity", "parity:4", "parity:4+0", "parity:0+1", "parity:31+2", "parity:255+2", "parity:1+1+1",
	} {
		_, err := file.ParseRAID(text)
		expectRefusal(t, text, err)
	}
}

func FuzzParseRAID(f *testing.F) {
	for _, text := range []string{"none", "mirror:3", "stripe", "stripe:2", "raid5", "raid6", "parity:4+2", "parity:+"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		r, err := file.ParseRAID(text)
		if err != nil {
			expectRefusal(t, text, err)
		} else if again, err := file.ParseRAID(r.String()); again != r || err != nil || !r.Valid() {
			t.Errorf("%q gives %#v, whose text gives %#v, %v", text, r, again, err)
		}
	})
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "4096": 4096, "12b": 12, "4k": 4 << 10, "512M": 512 << 20, " 512 m\n": 512 << 20, "1.5g": 3 << 29, ".5K": 512,
		"2Gi": 2 << 30, "2GiB": 2 << 30, "2GB": 2e9, "1kB": 1000, "20T": 20 << 40, "1E": file.MaxSize,
	} {
		if got, err := file.ParseSize(text); got != want || err != nil {
			t.Errorf("%q: got %d, %v, want %d", text, got, err, want)
		}
	}
	for _, text := range []string{
		"", "M", "-1", "+1", "1.", "1,5G", "1.2.3", "1e3", "0x10", "5 apples", "1KK", "1ib", "2E", "16E", strings.Repeat("9", 400),
	} {
		_, err := file.ParseSize(text)
		expectRefusal(t, text, err)
	}
}

func FuzzParseSize(f *testing.F) {
	for _, text := range []string{"0", "512M", "1.5 GiB", ".5kb", "1E", "18446744073709551616"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		size, err := file.ParseSize(text)
		if err != nil {
			expectRefusal(t, text, err)
		} else if size < 0 || size > file.MaxSize {
			t.Errorf("%q gives %d", text, size)
		}
	})
}
