package planfile

import (
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"loris/planner/internal/input"
)

// The limits on a file, which keep a refusal quick.
const (
	maxBytes  = 1 << 20
	maxTables = 2048
	maxKeys   = 64 // in a table
)

// entry is a key and its value.
type entry struct {
	key, value string
	line       int
	valueLine  int // where the value's text begins
}

// section is a table: the top of the file, a node, a client and so on.
type section struct {
	kind    string // "" for the top
	line    int
	entries []entry
}

// document is a file's tables in order, the top first.
type document struct {
	sections []*section
	parser   unstable.Parser
	breaks   []int // the offsets of line breaks
}

func parse(r io.Reader) (*document, error) {
	text, err := input.Text(r, maxBytes)
	if err != nil {
		return nil, err
	}
	d := &document{sections: []*section{{line: 1}}}
	for i := range len(text) {
		if text[i] == '\n' {
			d.breaks = append(d.breaks, i)
		}
	}
	d.parser.Reset([]byte(text))
	for current := d.sections[0]; d.parser.NextExpression(); {
		if node := d.parser.Expression(); node.Kind == unstable.KeyValue {
			err = d.set(current, node)
		} else {
			current, err = d.open(d.key(node))
		}
		if err != nil {
			return nil, err
		}
	}
	// The parser gives lines, but leaves it to the decoder to judge the whole.
	err = toml.Unmarshal([]byte(text), new(map[string]any))
	if at, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := at.Position()
		return nil, input.Errorf(line, "%s%s", strings.TrimPrefix(at.Error(), "toml: "), hint(text, line))
	}
	return d, err
}

// hint names the usual reason why a line is not TOML.
func hint(text string, line int) string {
	lines := strings.Split(text, "\n")
	_, value, _ := strings.Cut(lines[min(line, len(lines))-1], "=")
	value, _, _ = strings.Cut(value, "#")
	switch _, _, quantity := input.Any(value); {
	case strings.ContainsAny(value, "“”‘’„"):
		return `: use straight quotes (")`
	case strings.Contains(value, "\u00a0"):
		return ": the line has a no-break space"
	case strings.ContainsAny(value, `"'`):
		return ""
	case strings.Contains(value, ","):
		return ": write numbers with a point for decimals, and no commas"
	case quantity:
		return ": put a value that has a unit in quotes"
	}
	return ""
}

func (d *document) line(node *unstable.Node) int {
	before, _ := slices.BinarySearch(d.breaks, int(node.Raw.Offset))
	return before + 1
}

func (d *document) key(node *unstable.Node) (key string, line int) {
	var parts []string
	for it := node.Key(); it.Next(); {
		parts, line = append(parts, input.Fold(string(it.Node().Data))), d.line(it.Node())
	}
	return strings.Join(parts, "."), line
}

func kinds() []string { return []string{"node", "client", "dataset", "workload"} }

func (d *document) open(kind string, line int) (*section, error) {
	if !slices.Contains(kinds(), kind) {
		return nil, input.Errorf(line, "there is no table %s: use [[%s]]", input.Quote(kind), strings.Join(kinds(), "]], [["))
	}
	if len(d.sections) > maxTables {
		return nil, input.Errorf(line, "the file has more than the limit of %d tables", maxTables)
	}
	s := &section{kind: kind, line: line}
	d.sections = append(d.sections, s)
	return s, nil
}

func (d *document) set(s *section, pair *unstable.Node) error {
	key, line := d.key(pair)
	value := pair.Value()
	e := entry{key: key, value: string(value.Data), line: line, valueLine: line}
	switch value.Kind {
	case unstable.Array, unstable.InlineTable:
		if s.kind != "" || !slices.Contains(kinds(), key) {
			return input.Errorf(line, "%s holds a list or a table, and a plan nests none there: give one value", input.Quote(key))
		}
		return d.inline(key, line, value)
	case unstable.Integer, unstable.Float:
		e.value = strings.ReplaceAll(e.value, "_", "")
		if n, err := strconv.ParseInt(e.value, 0, 64); err == nil {
			e.value = strconv.FormatInt(n, 10)
		}
	case unstable.String:
		if raw := d.parser.Raw(value.Raw); len(raw) > 6 && raw[3] == '\n' && raw[1] == raw[0] {
			e.valueLine++ // TOML drops a break that follows the opening quotes
		}
	}
	if i := slices.IndexFunc(s.entries, func(other entry) bool { return other.key == key }); i >= 0 {
		return input.Errorf(line, "%s was already set on line %d", input.Quote(key), s.entries[i].line)
	}
	if len(s.entries) == maxKeys {
		return input.Errorf(line, "the table has more than the limit of %d keys", maxKeys)
	}
	s.entries = append(s.entries, e)
	return nil
}

// inline reads tables that are written as in node = [{...}, {...}].
func (d *document) inline(kind string, line int, value *unstable.Node) error {
	tables := []*unstable.Node{value}
	if value.Kind == unstable.Array {
		tables = nil
		for it := value.Children(); it.Next(); {
			tables = append(tables, it.Node())
		}
	}
	for _, table := range tables {
		if table.Kind != unstable.InlineTable {
			return input.Errorf(line, "%s must be a list of tables: write [[%[1]s]] above each", kind)
		}
		s, err := d.open(kind, d.line(table))
		for it := table.Children(); err == nil && it.Next(); {
			err = d.set(s, it.Node())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// all returns the sections of a kind.
func (d *document) all(kind string) []*section {
	return slices.DeleteFunc(slices.Clone(d.sections), func(s *section) bool { return s.kind != kind })
}
