package trace

import (
	"errors"
	"slices"
	"strings"
)

// The fields of an event in blkparse's default output, such as
//
//	8,16  0  2  0.000001000  42  Q  WS 2048 + 8 [postgres]
const (
	blkDevice = iota
	_         // the CPU
	_         // the sequence number
	blkTime
	_ // the process
	blkAction
	blkFlags
	blkSector
	blkPlus
	blkSectors
)

const (
	// blkActions are the events that stand for a request, the most faithful first: it is
	// queued, issued to the driver, and completed.
	blkActions = "QDC"
	// blkLookahead is how many events may pass before a trace is taken to have no better action.
	blkLookahead = 8192
	minorBits    = 20
)

// blkparse parses the text of blkparse. Each request appears there several times, once for
// each action, so only one action is counted: the best that the trace has recorded.
type blkparse struct {
	chosen byte // 0 until it is known
	held   []blkEvent
}

type blkEvent struct {
	action byte
	Request
}

// isBlkparseEvent reports whether a line begins as an event does.
func isBlkparseEvent(fields []string) bool {
	if len(fields) <= blkFlags {
		return false
	}
	major, minor, _ := strings.Cut(fields[blkDevice], ",")
	return digits(major) && digits(minor) && digits(fields[blkDevice+1]) && strings.Contains(fields[blkTime], ".")
}

func digits(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

// isBlkparseInput reports whether a line names one of blkparse's input files.
func isBlkparseInput(line string) bool {
	return strings.HasPrefix(line, "Input file ") && strings.HasSuffix(line, " added")
}

// isBlkparseSummary reports whether a line belongs to the statistics after the events.
func isBlkparseSummary(line string) bool {
	return isBlkparseInput(line) || !strings.Contains(line, " + ") && (strings.Contains(line, ":") || strings.HasSuffix(line, ")"))
}

func (b *blkparse) parse(line string, to []Request) ([]Request, error) {
	line = strings.TrimSpace(line)
	fields := strings.Fields(line)
	if !isBlkparseEvent(fields) {
		if isComment(line) || isBlkparseSummary(line) {
			return to, nil
		}
		return to, errors.New("it is neither an event nor a statistic in blkparse's default format")
	}
	action, flags := fields[blkAction], fields[blkFlags]
	if len(action) != 1 || !strings.Contains(blkActions, action) {
		return to, nil
	}
	if !strings.HasSuffix(line, "]") {
		return to, errors.New("the event is cut short")
	}
	// Flushes and commands for the device have no sectors. Discards neither read nor write.
	if len(fields) <= blkSectors || fields[blkPlus] != "+" || !strings.ContainsAny(flags, "RW") || strings.Contains(flags, "D") {
		return to, nil
	}
	r, err := blkRequest(fields)
	if err != nil || r.Bytes == 0 {
		return to, err
	}
	return b.add(blkEvent{action[0], r}, to), nil
}

func blkRequest(fields []string) (Request, error) {
	var v values
	var r Request
	major, minor, _ := strings.Cut(fields[blkDevice], ",")
	r.Disk.Number = v.whole("major number", major, 1<<minorBits-1)<<minorBits + v.whole("minor number", minor, 1<<minorBits-1)
	r.Seconds = v.time("time", fields[blkTime])
	r.Offset = Sector * v.whole("sector", fields[blkSector], maxOffset/Sector)
	r.Bytes = Sector * v.whole("number of sectors", fields[blkSectors], maxRequest/Sector)
	r.Write = strings.Contains(fields[blkFlags], "W")
	return r, v.err
}

// add appends an event's request if it has the chosen action. Until that is known, it holds
// events back, as a trace may begin with the completions of requests that were under way.
func (b *blkparse) add(e blkEvent, to []Request) []Request {
	if b.chosen == e.action {
		return append(to, e.Request)
	}
	if b.chosen != 0 {
		return to
	}
	b.held = append(b.held, e)
	if e.action == blkActions[0] || len(b.held) == blkLookahead {
		return append(to, b.flush()...)
	}
	return to
}

// flush chooses the best action among the events that were held back, and returns its requests.
func (b *blkparse) flush() (requests []Request) {
	if len(b.held) == 0 {
		return nil
	}
	rank := func(e blkEvent) int { return strings.IndexByte(blkActions, e.action) }
	b.chosen = slices.MinFunc(b.held, func(x, y blkEvent) int { return rank(x) - rank(y) }).action
	for _, e := range b.held {
		if e.action == b.chosen {
			requests = append(requests, e.Request)
		}
	}
	b.held = nil
	return requests
}
