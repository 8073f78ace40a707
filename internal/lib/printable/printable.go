package printable

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Text escapes control characters and bytes that are not UTF-8, as Go would.
func Text(text string) string {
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

// JSON escapes the control characters that an encoder of JSON has let through.
func JSON(encoded []byte) (text []byte) {
	for _, r := range string(encoded) {
		if r == '\n' || unicode.IsGraphic(r) {
			text = utf8.AppendRune(text, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			text = fmt.Appendf(text, `\u%04x`, unit)
		}
	}
	return text
}

// Lines returns a writer that passes each write on as one line of [Text].
func Lines(w io.Writer) io.Writer { return lines{w} }

type lines struct{ io.Writer }

func (l lines) Write(line []byte) (int, error) {
	if _, err := io.WriteString(l.Writer, Text(string(bytes.TrimSuffix(line, []byte("\n"))))+"\n"); err != nil {
		return 0, err
	}
	return len(line), nil
}
