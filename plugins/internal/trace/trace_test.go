package trace

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

func read(text string) (requests []Request, err error) {
	err = Scan(strings.NewReader(text), func(r Request) error {
		requests = append(requests, r)
		return nil
	})
	return requests, err
}

// describe numbers the disks by first use and counts time from the first request, so that
// formats can be compared.
func describe(requests []Request) string {
	var disks []Disk
	var parts []string
	for _, r := range requests {
		if !slices.Contains(disks, r.Disk) {
			disks = append(disks, r.Disk)
		}
		op := map[bool]string{false: "r", true: "w"}[r.Write]
		parts = append(parts, fmt.Sprintf("%d %s %d+%d at %.2f", slices.Index(disks, r.Disk), op, r.Offset, r.Bytes, r.Seconds-requests[0].Seconds))
	}
	return strings.Join(parts, "; ")
}

// Each of the good traces has these two requests.
const twoRequests = "0 r 1048576+4096 at 0.00; 1 w 2097152+8192 at 1.50"

const blkparseTrace = `Input file sdb.blktrace.0 added
  8,16   0        1     0.000000000     0  C   R 64 + 8 [0]
  8,16   0        2     0.250000000    42  A   R 2048 + 8 <- (8,17) 0
  8,16   0        3     0.250000000    42  Q  RA 2048 + 8 [Web Content]
  8,16   0        4     0.250000000    42  G  RA 2048 + 8 [Web Content]
  8,16   0        5     0.250000000    42  P   N [Web Content]
  8,16   0        0     0.250000000     0  m   N cfq42 insert_request
  8,16   0        6     0.250000000    42  D  RA 2048 + 8 (    1200) [Web Content]
  8,16   0        7     0.260000000     0  C  RA 2048 + 8 [0]
  8,16   1        1     0.300000000    43  Q FWS [jbd2/sdb1-8]
  8,16   1        2     0.400000000    44  Q   D 9000 + 2048 [fstrim]
  8,16   1        3     0.500000000    45  D   R 36 (12 00 00 00 24 00 ..) [smartd]
259,0    1        4     1.750000000    46  Q WFS 4096 + 16 [kworker/1:2]
259,0    1        5     1.750000000    46  D WFS 4096 + 16 [kworker/1:2]
Web Content (42)
CPU0 (sdb):
 Reads Queued:           1,        4KiB	 Writes Queued:           1,        8KiB

Throughput (R/W): 2KiB/s / 4KiB/s
Skips: 0 forward (0 -   0.0%)
`

func goodTraces() map[string]string {
	return map[string]string{
		"SPC":                    "0,2048,4096,r,0.25\n1,4096,8192,w,1.75\n",
		"MSR":                    "128166372000000000,web,0,Read,1048576,4096,9\n128166372015000000,web,1,Write,2097152,8192,9\n",
		"SPC in another order":   "Timestamp,Size,Opcode,LBA,ASU\n0.25,4096,r,2048,0\n1.75,8192,w,4096,1\n",
		"MSR in another order":   "ResponseTime,Size,Offset,Type,DiskNumber,Hostname,Timestamp\n9,4096,1048576,Read,0,web,0\n9,8192,2097152,Write,1,web,15000000\n",
		"a header as a comment":  "# ASU,Size,LBA,Opcode,Timestamp\n0,4096,2048,r,0\n1,8192,4096,w,1.5\n",
		"titles around it":       "Exported,2024,,,\nASU;Size;LBA;Opcode;Timestamp\nall of Monday\n0;4096,00;2048;r;0\n1;8192;4096;w;1,5\n",
		"units in the names":     "Disk,Offset (sectors),size_kb,R/W,Time in ms\n0,2048,4,R,0\n1,4096,8,W,1500\n",
		"a row of units":         "Disk,Offset,Length,Op,Time\n,KiB,sectors,,us\n0,1024,8,R,0\n1,2048,16,W,1500000\n",
		"a date in µs":           "device_id,opcode,offset,length,timestamp\n7,R,1048576,4096,1577808000000000\n3,W,2097152,8192,1577808001500000\n",
		"named disks":            "time\tdevice\tsector\tbytes\trw\n0\tsda\t2048\t4096\tread\n1.5\tsdb\t4096\t8192\twrite\n",
		"an unknown disk's name": "Spindle,LBA,Size,Opcode,Timestamp\n0,2048,4096,r,0\n1,4096,8192,w,1.5\n",
		"further columns":        ",Note,ASU,LBA,Size,Opcode,Timestamp\n0,\"a, \"\"b\"\", c\",0,2048,4096,r,0\n1,,1,4096,8192,w,1.5\n",
		"an empty first field":   "Note\tASU\tLBA\tSize\tOpcode\tTimestamp\n\t0\t2048\t4096\tr\t0\n\t1\t4096\t8192\tw\t1.5\n",
		"a Markdown fence":       "```csv\n0,2048,4096,r,0\n1,4096,8192,w,1.5\n```\n",
		"joined files":           "ASU,LBA,Size,Opcode,Time\n0,2048,4096,r,0\n\ufeffASU,Size,LBA,Opcode,Time\n1,8192,4096,w,1.5\n",

		"blkparse":                   blkparseTrace,
		"blkparse, issues only":      "8,0 0 1 0.1 0 C R 8 + 8 [0]\n8,0 0 2 0.5 7 D R 2048 + 8 [a]\n8,0 0 3 0.6 0 C R 2048 + 8 [0]\n8,1 0 4 2.0 7 D W 4096 + 16 [a]\n",
		"blkparse, completions only": "8,0 0 1 0.5 0 C R 2048 + 8 [0]\n8,0 0 2 0.7 0 C FN 0 [0]\n8,1 0 3 2.0 0 C W 4096 + 16 [0]\n",

		"iolog 2": "fio version 2 iolog\n/a add\n/a open\n/a read 1048576 4096\n/a wait 1000000 0\n/a sync 0 0\n/a trim 0 4096\n" +
			"/a wait 500000 0\n/b add\n/b write 2097152 8192\n/a close\n",
		"iolog 3":         "fio version 3 iolog\n20 /my a add\n250000 /my a read 1048576 4096\n260000 /my a datasync 0 0\n1750000 /my b write 2097152 8192\n",
		"iolog, two runs": "fio version 3 iolog\n0 /a read 1048576 4096\n1000000 /a close\nfio version 3 iolog\n500000 /b write 2097152 8192\n",
	}
}

func TestEachFormatGivesTheSameRequests(t *testing.T) {
	for name, text := range goodTraces() {
		for _, text := range []string{text, "\ufeff" + strings.ReplaceAll(text, "\n", " \r\n\r\n")} {
			if got, err := read(text); err != nil || describe(got) != twoRequests {
				t.Errorf("%s: got %q and %v", name, describe(got), err)
			}
		}
	}
}

func TestTheDiskMayBeLeftOut(t *testing.T) {
	if got, err := read("op,size,offset,time\nw,512,100,0\n"); err != nil || !slices.Equal(got, []Request{{Offset: 100, Bytes: 512, Write: true}}) {
		t.Errorf("got %+v and %v", got, err)
	}
}

func TestAHostIsTheSameInAnyCaseAndUnicodeForm(t *testing.T) {
	if got, err := read("1,caf\u00e9,0,Read,0,512\n2,CAFE\u0301,0,Read,0,512\n"); err != nil || got[0].Disk != got[1].Disk {
		t.Errorf("got %+v and %v", got, err)
	}
}

func TestALongBlkparseTraceWithoutQueueEvents(t *testing.T) {
	const pair = "8,0 0 1 0.5 7 D R 2048 + 8 [a]\n8,0 0 2 0.6 0 C R 2048 + 8 [0]\n"
	if got, err := read(strings.Repeat(pair, blkLookahead)); err != nil || len(got) != blkLookahead {
		t.Errorf("got %d requests and %v", len(got), err)
	}
}

func badTraces() map[string]string {
	const row, event = "0,2048,4096,r,0\n", "8,0 0 1 0.5 7 Q R 2048 + 8 [a]\n"
	return map[string]string{
		`{"lba": 1}`:                              "format is unknown",
		strings.Repeat("0.1 0 2048 8 1\n", 100):   `format is unknown: it begins with "0.1 0 2048 8 1"`,
		"0,R,1048576,4096,1577808000000000\n":     `format is unknown: it has no header, and is not SPC either: line 1: the LBA "R"`,
		"a\x00b\x00":                              "format is unknown: it is binary",
		strings.Repeat("x", 2*MaxLine):            "format is unknown: line 1 is longer",
		"\x07tae\x00\x00\x00\x00":                 "turn it into text with blkparse",
		"a,b,c,d,e\n" + row:                       "line 1: its format is unknown: the header has no column for the LBA",
		"ASU,LBA,Pages,Opcode,Time\n" + row:       "no column for the size",
		"ASU,LBA,Size,Opcode,Time (min)\n" + row:  "no column for the timestamp",
		"ASU,LBA,Size,Opcode\n" + row:             "no column for the timestamp",
		"1,\x1b[32mweb,0,Read,0,512,9":            "line 1: the hostname",
		"ASU,LBA,Size,Bytes,Opcode\n" + row:       `"Size" and "Bytes" both give the size`,
		"ASU,Offset,Size,Opcode,Time\n" + row:     "may count bytes or sectors",
		"ASU,LBA,Size (ms),Opcode,Time\n" + row:   "a unit does not suit",
		"ASU,LBA,Size,Opcode,Time\n0\n" + row:     "line 2: it has 1 of the 5 fields",
		"0,,,r,\n" + row:                          "line 1",
		"ASU,LBA,Size,Op,Time\n0,2.048,512,r,0":   `line 2: the LBA "2.048"`,
		"Time,Host,Op,Offset,Size\n0.5,a,r,0,512": "name the column time_s",

		event + "8,0 0 2 0.6 7 Q R 2048 + 1":     "line 2: the event is cut short",
		event + "8,0 0 2 0.6 7 Q R 20x8 + 8 [a]": `line 2: the sector "20x8"`,
		event + "x 0 2 0.6 7 Q R 8 + 8 [w/0:1]":  "line 2: it is neither an event nor a statistic",
		"8,0 0 1 0.5 7 Q FWS [a]\n":              "no requests that read or write",

		"fio version 4 iolog\n":                    `version "4" is an unknown format`,
		"fio version 2 iolog\n/a add\n":            "no requests that read or write",
		"fio version 2 iolog\n/a read 0\n":         "line 2: it needs a file",
		"fio version 2 iolog\n/a peek 0 1\n":       `line 2: the action "peek"`,
		"fio version 3 iolog\n/a read 0 4096\n":    "line 2",
		"fio version 3 iolog\n1 /a read -1 4096\n": `line 2: the offset "-1"`,
	}
}

func TestErrorsNameTheirCause(t *testing.T) {
	for text, want := range badTraces() {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %q", text, err, want)
		}
	}
}

func TestTheVisitorEndsAScan(t *testing.T) {
	enough, visits := errors.New("enough"), 0
	err := Scan(strings.NewReader(blkparseTrace), func(Request) error {
		visits++
		return enough
	})
	if !errors.Is(err, enough) || visits != 1 {
		t.Errorf("got %v after %d requests", err, visits)
	}
}

func fuzz(f *testing.F, prefix string, seeds ...string) {
	for _, seed := range seeds {
		f.Add(strings.TrimPrefix(seed, prefix))
	}
	f.Fuzz(func(t *testing.T, text string) {
		requests, err := read(prefix + text)
		if err == nil && len(requests) == 0 {
			t.Error("a trace without requests was accepted")
		}
		for _, r := range requests {
			sane := r.Offset >= 0 && r.Offset <= maxOffset && r.Bytes >= 0 && r.Bytes <= maxRequest &&
				r.Seconds >= 0 && !math.IsInf(r.Seconds, 0) && len(r.Disk.Name) <= 8*maxName
			if !sane {
				t.Errorf("got %+v", r)
			}
		}
	})
}

func FuzzAnyFormat(f *testing.F) {
	var seeds []string
	for _, text := range goodTraces() {
		seeds = append(seeds, text)
	}
	fuzz(f, "", seeds...)
}

func FuzzBlkparse(f *testing.F) { fuzz(f, "8,0 0 1 0.1 0 C R 8 + 8 [0]\n", blkparseTrace) }

func FuzzIolog(f *testing.F) {
	good := goodTraces()
	fuzz(f, "fio version ", good["iolog 2"], good["iolog 3"], good["iolog, two runs"])
}
