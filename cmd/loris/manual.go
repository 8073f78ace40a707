package main

import (
	_ "embed"
	"fmt"
	"runtime/debug"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

// manualFrame is the man page without its commands.
//
//go:embed manual.roff
var manualFrame string

// printManual prints the man page, with a section for each command of the table.
func printManual(t *terminal) {
	var page strings.Builder
	for _, c := range commands() {
		fmt.Fprintf(&page, ".SS \"%s\"\n%s.\n", roff(c.usage()), roff(c.summary))
		if c.details != "" {
			fmt.Fprintf(&page, ".PP\n%s", prose(c.details))
		}
		flags, _ := c.flags(&invocation{})
		flags.VisitAll(func(f *pflag.Flag) {
			if !f.Hidden && f.Name != "help" {
				page.WriteString(describeFlag(f))
			}
		})
		fmt.Fprintf(&page, ".PP\nExample:\n.RS 4\n.EX\n%s\n.EE\n.RE\n", roff(c.example))
	}
	t.write([]byte(strings.NewReplacer("@DATE@", sourceDate(), "@VERSION@", roff(version()), "@COMMANDS@\n", page.String()).Replace(manualFrame)))
}

func describeFlag(f *pflag.Flag) string {
	value, usage := pflag.UnquoteUsage(f)
	head := `\fB` + roff("--"+f.Name) + `\fR`
	if f.Shorthand != "" {
		head = `\fB` + roff("-"+f.Shorthand) + `\fR, ` + head
	}
	if value != "" {
		head += ` \fI` + roff(value) + `\fR`
	}
	switch f.DefValue {
	case "", "0", "0s", "false", "[]":
	default:
		usage += " (default " + f.DefValue + ")"
	}
	return ".TP\n" + head + "\n" + roff(usage) + "\n"
}

// prose lets lines be filled, but for those that are indented, as a table's are.
func prose(text string) string {
	var b strings.Builder
	for line := range strings.SplitSeq(roff(text), "\n") {
		switch {
		case line == "":
			line = ".PP"
		case line[0] == ' ':
			line = ".nf\n" + line + "\n.fi"
		}
		b.WriteString(line + "\n")
	}
	return b.String()
}

// roff escapes text, so that it is shown as it is and can be pasted into a shell.
func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, `"`, `\(dq`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`).Replace(text)
	return strings.ReplaceAll("\n"+text, "\n.", "\n"+`\&.`)[1:]
}

// sourceDate returns the day of the commit that was built, or else today.
func sourceDate() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, s := range info.Settings {
			if day, _, _ := strings.Cut(s.Value, "T"); s.Key == "vcs.time" {
				return day
			}
		}
	}
	return time.Now().Format(time.DateOnly)
}
