package trace

import (
	"errors"
	"fmt"
	"strings"
)

const microsecond = 1e-6

// iolog parses the log that fio writes with --write_iolog. After its first line, it has
//
//	[MICROSECONDS] FILE add|open|close
//	[MICROSECONDS] FILE read|write|sync|datasync|trim|wait OFFSET LENGTH
//
// Version 3 has the timestamps. In version 2, "wait" lets OFFSET microseconds pass instead.
type iolog struct {
	timestamps bool
	// fio appends to a log that exists, and each run's time starts from zero.
	runBegan, now float64
}

func isIologHeader(line string) bool {
	fields := strings.Fields(line)
	return len(fields) == 4 && fields[0] == "fio" && fields[1] == "version" && fields[3] == "iolog"
}

func (l *iolog) parse(line string, to []Request) ([]Request, error) {
	fields := strings.Fields(line)
	switch {
	case isComment(line) || len(fields) == 0:
		return to, nil
	case fields[0] == "fio" && isIologHeader(line):
		return to, l.beginRun(fields[2])
	}
	var v values
	if l.timestamps {
		l.now = l.runBegan + microsecond*float64(v.whole("timestamp", fields[0], maxOffset))
		fields = fields[1:]
	}
	// fio does not quote a file's name, so the other fields are counted from the end.
	n := len(fields)
	if n >= 2 && (fields[n-1] == "add" || fields[n-1] == "open" || fields[n-1] == "close") {
		return to, v.err
	}
	if n < 4 {
		return to, errors.New("it needs a file and then add, open or close, or else an action, an offset and a length")
	}
	action, offset, length := fields[n-3], fields[n-2], fields[n-1]
	switch action {
	case "read", "write":
		r := Request{Write: action == "write", Seconds: l.now}
		r.Disk.Name = v.label("file", strings.Join(fields[:n-3], " "))
		r.Offset = v.whole("offset", offset, maxOffset)
		r.Bytes = v.whole("length", length, maxRequest)
		to = append(to, r)
	case "wait":
		if !l.timestamps {
			l.now += microsecond * float64(v.whole("wait", offset, maxOffset))
		}
	case "sync", "datasync", "sync_file_range", "trim":
	default:
		v.reject("action", action, "read, write, sync, datasync, trim or wait")
	}
	return to, v.err
}

func (l *iolog) beginRun(version string) error {
	if version != "2" && version != "3" {
		return fmt.Errorf("fio's iolog of version %.10q is an unknown format, as only versions 2 and 3 can be read", version)
	}
	l.timestamps, l.runBegan = version == "3", l.now
	return nil
}

func (*iolog) flush() []Request { return nil }
