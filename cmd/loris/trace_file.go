package main

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"time"

	"loris/internal/lib/tap"
)

const (
	traceHeader = "time_s,file,op,offset,size,file_size\n"
	// Lines are gathered until they are this long or this old.
	traceChunk, traceDelay = 256 << 10, 5 * time.Second
)

// traceFile writes a trace in chunks of whole lines, each gzipped by itself if at all. So
// the trace is readable whenever the recorder ends.
type traceFile struct {
	out     *os.File
	gzipped bool
	lines   bytes.Buffer
	written time.Time // when the last chunk was
	length  int64     // of the chunks
	first   int64     // the time of the first request
}

// createTraceFile replaces an earlier trace, but no other file.
func createTraceFile(path string) (*traceFile, error) {
	t := &traceFile{out: os.Stdout, gzipped: strings.HasSuffix(strings.ToLower(path), ".gz")}
	t.lines.WriteString(traceHeader)
	if path == "-" {
		return t, nil
	}
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() > 0 && !isTrace(path)) {
		return nil, fmt.Errorf("%q exists, and is not an earlier trace: name a new file, or - for standard output", path)
	}
	var err error
	t.out, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot write the trace to %q: %w: name a file in a folder that you may write to", path, errnoOf(err))
	}
	return t, nil
}

func isTrace(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }() // it was only read
	var text io.Reader = f
	if unzipped, err := gzip.NewReader(io.NewSectionReader(f, 0, traceChunk)); err == nil {
		text = unzipped
	}
	start, _ := bufio.NewReader(text).Peek(len(traceHeader)) // a short one differs
	return string(start) == traceHeader
}

func (t *traceFile) add(requests []tap.Request) error {
	for _, r := range requests {
		t.first = cmp.Or(t.first, r.At)
		op := "r"
		if r.Write {
			op = "w"
		}
		seconds := time.Duration(max(0, r.At-t.first)).Seconds()
		fmt.Fprintf(&t.lines, "%.6f,%v,%s,%d,%d,%d\n", seconds, r.File, op, r.Blocks.Start.Bytes(), r.Blocks.Len().Bytes(), r.FileSize)
	}
	if t.lines.Len() < traceChunk && time.Since(t.written) < traceDelay {
		return nil
	}
	return t.flush()
}

func (t *traceFile) flush() error {
	if t.lines.Len() == 0 {
		return nil
	}
	defer t.lines.Reset()
	chunk := t.lines.Bytes()
	if t.gzipped {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write(chunk) // a buffer cannot fail
		_ = w.Close()
		chunk = packed.Bytes()
	}
	if _, err := t.out.Write(chunk); err != nil {
		if t.out != os.Stdout {
			_ = t.out.Truncate(t.length) // the first failure says more
		}
		return t.cutShort(err)
	}
	t.written, t.length = time.Now(), t.length+int64(len(chunk))
	return nil
}

func (t *traceFile) close() error {
	err := t.flush()
	if t.out == os.Stdout {
		return err
	}
	return cmp.Or(err, t.cutShort(t.out.Sync()), t.cutShort(t.out.Close()))
}

// cutShort describes a failure to write, if there is one.
func (t *traceFile) cutShort(cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("cannot write the rest of the trace to %q: %w: it ends early, so make room or record to another device", t.out.Name(), errnoOf(cause))
}

// errnoOf leaves out the call and the path of a system's error.
func errnoOf(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}
