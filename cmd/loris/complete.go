package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"loris/internal/wiring/state"
)

// completion is what may stand where a shell's cursor is.
type completion struct {
	paths  string // "files" or "folders" if the shell should offer those
	offers []offer
}

type offer struct{ word, description string }

// printCompletion answers the scripts in packaging/completions. They pass the words
// after the program's name, up to the cursor. The first line of the answer names
// the paths to offer, if any. Each other is a word, a tab and a description.
func printCompletion(t *terminal, args []string) {
	if len(args) == 0 {
		return
	}
	typed := args[len(args)-1]
	c := complete(args[:len(args)-1], typed)
	t.linef("%s", c.paths)
	for _, o := range c.offers {
		if strings.HasPrefix(o.word, typed) {
			t.write(fmt.Appendf(nil, "%s\t%s\n", o.word, o.description))
		}
	}
}

func complete(before []string, typed string) completion {
	given, _ := words(before)
	if len(given) > 0 && keyword(given[0]) == "help" {
		return completeName(given[1:])
	}
	c, ok := find(given)
	isFlag := strings.HasPrefix(typed, "-") && !slices.Contains(before, "--")
	switch {
	case !ok && isFlag:
		return completion{offers: []offer{{"--help", "list the commands"}, {"--version", "show the version"}}}
	case !ok:
		return completeName(given)
	}
	flags, _ := c.flags(&invocation{})
	if f := awaitingValue(flags, before[len(before)-1]); f != nil {
		value, _ := pflag.UnquoteUsage(f)
		return completeValue(value)
	}
	if isFlag {
		return completeFlag(flags)
	}
	operand := c.completeOperand(len(given) - len(strings.Fields(c.name)))
	operand.offers = append(operand.offers, completeName(given).offers...) // of commands with a longer name
	return operand
}

// completeName offers the next word of the commands that begin with some words.
func completeName(given []string) (c completion) {
	for _, command := range commands() {
		name := strings.Fields(command.name)
		if len(name) <= len(given) || !slices.EqualFunc(name[:len(given)], given, strings.EqualFold) {
			continue
		}
		next := offer{name[len(given)], command.summary}
		if len(name) > len(given)+1 {
			next.description = "The " + next.word + " commands"
		}
		if !slices.ContainsFunc(c.offers, func(o offer) bool { return o.word == next.word }) {
			c.offers = append(c.offers, next)
		}
	}
	return c
}

// awaitingValue returns the flag that a word is, if the next word is its value.
func awaitingValue(flags *pflag.FlagSet, word string) (awaiting *pflag.Flag) {
	flags.VisitAll(func(f *pflag.Flag) {
		if f.NoOptDefVal == "" && (keyword(word) == "--"+f.Name || f.Shorthand != "" && word == "-"+f.Shorthand) {
			awaiting = f
		}
	})
	return awaiting
}

func completeFlag(flags *pflag.FlagSet) (c completion) {
	flags.VisitAll(func(f *pflag.Flag) {
		if _, usage := pflag.UnquoteUsage(f); !f.Hidden {
			c.offers = append(c.offers, offer{"--" + f.Name, usage})
		}
	})
	return c
}

// completeOperand completes the operand that follows n others.
func (c command) completeOperand(n int) completion {
	if c.name == "create" && n == 0 {
		return completion{} // the name must be a new one
	}
	for i, operand := range strings.Fields(c.operands) {
		if i == n || strings.Contains(operand, "...") {
			return completeValue(strings.TrimPrefix(operand, "["))
		}
	}
	return completion{}
}

// completeValue goes by the word that stands for a value in the help.
func completeValue(placeholder string) completion {
	kind := placeholder[:len(placeholder)-len(strings.TrimLeft(placeholder, "ABCDEFGHIJKLMNOPQRSTUVWXYZ"))]
	switch kind {
	case "POOL":
		c := completePool(strings.HasPrefix(placeholder, "POOL/"))
		if strings.HasSuffix(placeholder, "|PATH") {
			c.paths = "files"
		}
		return c
	case "DIR":
		return completion{paths: "folders"}
	case "PATH", "DEVICE", "FILE", "COPY", "TRACE":
		return completion{paths: "files"}
	}
	return completion{}
}

// completePool reads only the state folder, so it wakes no disk and waits for no daemon.
func completePool(volumeFollows bool) (c completion) {
	home, err := state.FindHome()
	if err != nil {
		return c
	}
	folders, _ := home.Folders() // a completion has no way to complain
	for _, folder := range folders {
		name := string(folder.Pool)
		if record, err := folder.Load(); err == nil {
			name = string(record.Name) // in its own case
		}
		if volumeFollows {
			name += "/"
		}
		c.offers = append(c.offers, offer{name, "pool"})
	}
	return c
}
