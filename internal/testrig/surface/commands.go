package surface

import (
	"regexp"
	"strings"
)

// Commands adds the program's commands, with their operands and flags. It learns them
// from help, which returns what the program prints for some words and --help.
func Commands(facts *Facts, help func(words ...string) string) {
	listed, _, _ := strings.Cut(help(), "Example:")
	for _, row := range regexp.MustCompile(`(?m)^  (\S+(?: \S+)?)  `).FindAllStringSubmatch(listed, -1) {
		words := strings.Fields(row[1])
		name, text := strings.Join(words, "-"), help(words...)
		facts.Addf("command %s", name)
		usage, _, _ := strings.Cut(text, " [FLAGS]")
		addOperands(facts, name, strings.Fields(strings.TrimPrefix(usage, "Usage: loris "+row[1])))
		_, flags, _ := strings.Cut(text, "\nFlags:\n")
		addFlags(facts, name, flags)
	}
}

// addOperands states how many operands a command takes, so that one may become optional.
func addOperands(facts *Facts, command string, operands []string) {
	// Of an operand that may be repeated, so many more stand for any number.
	const repeats = 2
	least, most := 0, len(operands)
	for _, operand := range operands {
		if !strings.HasPrefix(operand, "[") {
			least++
		}
		if strings.Contains(operand, "...") {
			most = len(operands) + repeats
		}
	}
	for n := least; n <= most; n++ {
		facts.Addf("operands %s %d", command, n)
	}
}

func addFlags(facts *Facts, command, table string) {
	for _, row := range regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--\S+)( \S+)?  `).FindAllStringSubmatch(table, -1) {
		short, long, value := row[1], row[2], ""
		if row[3] != "" {
			value = " VALUE"
		}
		facts.Addf("flag %s %s%s", command, long, value)
		if short != "" {
			facts.Addf("flag %s %s for %s", command, short, long)
		}
	}
}
