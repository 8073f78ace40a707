package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"text/tabwriter"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

// terminal is where all printing goes. It is the commands' watcher too.
type terminal struct {
	out, diagnostics io.Writer
	interactive      bool // diagnostics is a terminal

	mu       sync.Mutex
	progress *progress // nil unless work is being shown
	failure  error     // of writing a result
}

func newTerminal(out, diagnostics *os.File) *terminal {
	return &terminal{out: out, diagnostics: diagnostics, interactive: term.IsTerminal(int(diagnostics.Fd()))}
}

// harmless escapes whatever a terminal would act on, and bytes that are not UTF-8.
func harmless(text string) string {
	var b strings.Builder
	for text != "" {
		r, n := utf8.DecodeRuneInString(text)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || n > 1) {
			b.WriteString(text[:n])
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(text[:n]), `"`))
		}
		text = text[n:]
	}
	return b.String()
}

func (t *terminal) write(data []byte) {
	t.endProgress()
	if _, err := t.out.Write(data); err != nil {
		t.failure = fmt.Errorf("cannot print the result: %w", err)
	}
}

// linef prints one line, whatever its arguments hold.
func (t *terminal) linef(format string, args ...any) {
	t.write([]byte(harmless(fmt.Sprintf(format, args...)) + "\n"))
}

// paragraphs prints text whose line breaks are the program's own.
func (t *terminal) paragraphs(text string) {
	for line := range strings.SplitSeq(text, "\n") {
		t.linef("%s", line)
	}
}

// table prints rows in columns.
func (t *terminal) table(rows [][]string) {
	var text bytes.Buffer
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = harmless(cell)
		}
		_, _ = fmt.Fprintln(columns, strings.Join(cells, "\t")) // a buffer cannot fail
	}
	_ = columns.Flush()
	t.write(text.Bytes())
}

// printJSON also escapes the control characters that JSON would let through.
func printJSON[T any](t *terminal, value T) {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		t.failure = err
		return
	}
	var text []byte
	for _, r := range string(data) {
		if r == '\n' || unicode.IsGraphic(r) {
			text = utf8.AppendRune(text, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			text = fmt.Appendf(text, `\u%04x`, unit)
		}
	}
	t.write(append(text, '\n'))
}

// Note prints to standard error. Later lines are indented, so that none can pass
// for a message of its own.
func (t *terminal) Note(text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.progress.clear()
	prefix := "loris: "
	for line := range strings.SplitSeq(text, "\n") {
		_, _ = fmt.Fprintln(t.diagnostics, prefix+harmless(line)) // there is nowhere left to complain
		prefix = "  "
	}
}

// close ends any progress, and returns a failure to print.
func (t *terminal) close() error {
	t.endProgress()
	return t.failure
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(0, bytes))) }

// join lists names with commas between, or gives a dash for none.
func join[T ~string](names []T) string {
	words := make([]string, len(names))
	for i, name := range names {
		words[i] = string(name)
	}
	return cmp.Or(strings.Join(words, ","), "-")
}
