package surface

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// sample is a module whose files begin with "-- PATH".
const sample = `
-- go.mod
module m
go 1.26
-- internal/old/old.go
package old
type Range struct { Start int64; Use Use }
type Use struct { Reads float64; Next *Use }
type Plain struct { Size int }
-- p/p.go
package p
import "m/internal/old"
const Block = 4096
var Default Range
type Range = old.Range
type Store interface { Read(at int64) error }
type Options struct { Size int }
func (Options) Check() error { return nil }
func Open(o Options, more ...Range) (Store, error) { return nil, nil }
var _ old.Plain
-- cmd/loris/main.go
package main
type command struct { name string; run func() }
type status struct { Name string ¬json:"name"¬; Devices []device ¬json:"devices"¬ }
type device struct { Used int64 ¬json:"used"¬ }
func printJSON[T any](T) {}
func report[R any](answer R) { printJSON(answer) }
func statusCommand() command { return command{name: "pool status", run: func() { report(status{}) }} }
func main() {}
`

const sampleHelp = `Usage: loris COMMAND
  pool status  Show a pool
==
Usage: loris pool status POOL [FLAGS]

Flags:
  -o, --options OPT   some options
      --json          print JSON
`

// factsOf describes the sample after some replacements.
func factsOf(t *testing.T, released []string, replacements ...string) *Facts {
	t.Helper()
	dir, edit := t.TempDir(), strings.NewReplacer(replacements...)
	for _, file := range strings.Split(strings.ReplaceAll(edit.Replace(sample), "¬", "`"), "\n-- ")[1:] {
		name, text, _ := strings.Cut(file, "\n")
		must(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	module, err := Load(dir)
	must(t, err)
	facts := new(Facts)
	must(t, module.GoAPI(facts, released))
	must(t, module.JSON(facts))
	overview, details, _ := strings.Cut(edit.Replace(sampleHelp), "==\n")
	Commands(facts, func(words ...string) string {
		if len(words) == 0 {
			return overview
		}
		return details
	})
	return facts
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestOnlyChangesThatBreakProgramsAreReported(t *testing.T) {
	released := factsOf(t, nil).List()
	for name, c := range map[string]struct {
		replacements []string
		broken       []string // the subjects of the broken facts
	}{
		"additions": {replacements: []string{
			"const Block", "type A = old.Use\ntype B = old.Range\nfunc New() {}\nfunc (*Options) Set() {}\nconst Block",
			"type Options struct {", "type Options struct { More []int;", "type device struct {", "type device struct { New bool;",
			"POOL [FLAGS]", "[POOL] [FLAGS]", "      --json", "      --new           more\n      --json",
		}},
		"a move of an internal package": {replacements: []string{
			"internal/old/", "p/internal/fresh/", "m/internal/old", "m/p/internal/fresh", "package old", "package fresh", "old.", "fresh.",
			"Use Use", "Use Usage", "type Use ", "type Usage ", "*Use", "*Usage", "(at int64)", "(offset int64)",
		}},
		"a definition that becomes an alias": {replacements: []string{
			"type Options struct { Size int }\nfunc (Options) Check() error { return nil }", "type Options = old.Plain",
			"type Plain struct { Size int }", "type Plain struct { Size int }\nfunc (Plain) Check() error { return nil }",
		}},
		"changes to Go": {
			[]string{
				"4096", "512", "var Default", "var Usual", "more ...Range", "more []Range", "(Options) Check", "(*Options) Check",
				"Options struct { Size int }", "Options struct { Size int64 }", "Reads float64", "Reads int", "(at int64) error", "(at int64) error; Close()",
			},
			[]string{"const p.Block", "field p.Options.Size", "field p.Range.Use#1.Reads", "func p.Open", "method p.Options.Check", "type p.Store", "var p.Default"},
		},
		"changes to commands": {
			[]string{`"used"`, `"taken"`, `"name"`, `"name,omitempty"`, "POOL [FLAGS]", "POOL DIR [FLAGS]", "-o, ", "    ", "--json  ", "--json X"},
			[]string{"flag pool-status", "flag pool-status", "json pool-status:.devices[].used", "json pool-status:.name", "operands pool-status"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			broken := factsOf(t, released, c.replacements...).Broken(released)
			if len(broken) != len(c.broken) {
				t.Fatalf("want %q, got:\n%s", c.broken, strings.Join(broken, "\n"))
			}
			for i, want := range c.broken {
				if !strings.HasPrefix(broken[i], "gone or changed: "+want+" ") {
					t.Errorf("want %s, got %s", want, broken[i])
				}
			}
		})
	}
}
