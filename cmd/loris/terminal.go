package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"text/tabwriter"

	"golang.org/x/term"

	"loris/internal/lib/printable"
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

func (t *terminal) write(data []byte) {
	t.endProgress()
	if _, err := t.out.Write(data); err != nil {
		t.failure = fmt.Errorf("cannot print the result: %w", err)
	}
}

// linef prints one line, whatever its arguments hold.
func (t *terminal) linef(format string, args ...any) {
	t.write([]byte(printable.Text(fmt.Sprintf(format, args...)) + "\n"))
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
			cells[i] = printable.Text(cell)
		}
		_, _ = fmt.Fprintln(columns, strings.Join(cells, "\t")) // a buffer cannot fail
	}
	_ = columns.Flush()
	t.write(text.Bytes())
}

func printJSON[T any](t *terminal, value T) {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		t.failure = err
		return
	}
	t.write(append(printable.JSON(data), '\n'))
}

// Note prints to standard error. Later lines are indented, so that none can pass
// for a message of its own.
func (t *terminal) Note(text string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.progress.clear()
	prefix := "loris: "
	for line := range strings.SplitSeq(text, "\n") {
		_, _ = fmt.Fprintln(t.diagnostics, prefix+printable.Text(line)) // there is nowhere left to complain
		prefix = "  "
	}
}

// close ends any progress, and returns a failure to print.
func (t *terminal) close() error {
	t.endProgress()
	return t.failure
}

// join lists names with commas between, or gives a dash for none.
func join[T ~string](names []T) string {
	words := make([]string, len(names))
	for i, name := range names {
		words[i] = string(name)
	}
	return cmp.Or(strings.Join(words, ","), "-")
}
