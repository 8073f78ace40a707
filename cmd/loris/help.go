package main

import (
	"slices"
	"strings"
)

func (c command) usage() string {
	return strings.Join(strings.Fields("loris "+c.name+" "+c.operands+" [FLAGS]"), " ")
}

func (c command) printHelp(t *terminal) {
	flags, _ := c.flags(&invocation{})
	t.paragraphs("Usage: " + c.usage() + "\n\n" + c.summary + ".")
	if c.details != "" {
		t.paragraphs("\n" + c.details)
	}
	t.paragraphs("\nFlags:\n" + flags.FlagUsages() + "\nExample:\n  " + strings.ReplaceAll(c.example, "\n", "\n  "))
}

// offerCommands answers words that name no command. They may name a group.
func offerCommands(t *terminal, words []string, help bool) error {
	offered, group := commands(), ""
	if len(words) > 0 {
		group = keyword(words[0])
		offered = slices.DeleteFunc(offered, func(c command) bool { return !strings.HasPrefix(c.name, group+" ") })
	}
	var names []string
	for _, c := range offered {
		names = append(names, c.name)
	}
	switch {
	case len(offered) == 0:
		return misusef("there is no command %q: loris --help lists them", words[0])
	case len(words) > 1:
		return misusef("there is no command %q: use %s", group+" "+words[1], strings.Join(names, ", "))
	case !help:
		return misusef("name a command: %s\nRun loris --help for more.", strings.Join(names, ", "))
	}
	t.paragraphs("Loris is a filesystem that gives each file its own redundancy and devices.\n\nUsage: loris COMMAND [ARGUMENTS] [FLAGS]\n")
	var rows [][]string
	for _, c := range offered {
		rows = append(rows, []string{"  " + c.name, c.summary})
	}
	t.table(rows)
	t.paragraphs("\nExample:\n  " + offered[0].example + "\n\nRun loris COMMAND --help for more on a command.")
	return nil
}
