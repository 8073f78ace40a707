package trace

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"loris/file"
)

// sniffBytes is how much of a file is looked at to tell text from binary data.
const sniffBytes = 512

// linesOf undoes gzip and UTF-16, and splits the text into lines.
func linesOf(raw io.Reader) (*bufio.Scanner, error) {
	data := bufio.NewReaderSize(raw, MaxLine)
	head, err := peek(data)
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(head, []byte{0x1f, 0x8b}) {
		unzipped, err := gzip.NewReader(data)
		if err != nil {
			return nil, fmt.Errorf("its gzip header is damaged: %w", err)
		}
		data = bufio.NewReaderSize(unzipped, MaxLine)
		head, err = peek(data)
		if err != nil {
			return nil, err
		}
	}
	if err := refuseBinary(head); err != nil {
		return nil, err
	}
	lines := bufio.NewScanner(transform.NewReader(data, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(make([]byte, MaxLine), MaxLine)
	lines.Split(splitLines)
	return lines, nil
}

// peek returns the first bytes. It leaves the end of short data for the reader to meet again.
func peek(data *bufio.Reader) ([]byte, error) {
	head, err := data.Peek(sniffBytes)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return head, nil
	}
	return head, err
}

// refuseBinary returns an error, with the next step, if the first bytes of a file are not text.
func refuseBinary(head []byte) error {
	has := func(at int, magic string) bool { return bytes.HasPrefix(head[min(at, len(head)):], []byte(magic)) }
	switch {
	case has(0, "\xff\xfe"), has(0, "\xfe\xff"): // UTF-16
		return nil
	case has(0, "BZh"), has(0, "\xfd7zX"), has(0, "\x28\xb5\x2f\xfd"), has(0, "PK\x03\x04"), has(257, "ustar"):
		return fmt.Errorf("%w for a trace: it is an archive or a workbook, or is compressed with something other than gzip: unpack it first, or save it as CSV", file.ErrInvalid)
	case has(0, "\x07tae"), has(0, "eat\x07"): // in both byte orders
		return errors.New("it is the binary output of blktrace: turn it into text with blkparse")
	case bytes.IndexByte(head, 0) >= 0:
		return unknownFormat("it is binary, or UTF-16 without a byte-order mark")
	}
	return nil
}

// splitLines ends a line at LF, CRLF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, _ error) {
	i := bytes.IndexAny(data, "\r\n")
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0 || data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}
