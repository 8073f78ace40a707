package tests

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	libraries = "internal/lib/..."
	wiring    = "internal/wiring/"
)

// importRules gives the packages of ours that each folder may import, beside its own.
// A name that ends in "/..." takes in the packages below it. A file follows the rule
// of the deepest folder that it lies in.
func importRules() map[string][]string {
	// The wiring's small packages serve both of its sides, and know neither.
	foundations := []string{
		"file", "physical/...", "logical", "cache", "naming", "plugins/...", "planner", libraries,
		wiring + "control", wiring + "members", wiring + "metrics", wiring + "mounts", wiring + "spec", wiring + "state",
		wiring + "topology", wiring + "keys",
	}
	return map[string][]string{
		"file":               nil,
		"internal/lib":       {"file"},
		"internal/lib/probe": {"file", "physical", libraries},
		"physical":           {"file", libraries},
		"logical":            {"file", "physical", libraries},
		"cache":              {"file", libraries},
		"naming":             {"file", libraries},
		"plugins":            {"file", "logical", "physical", libraries},
		"planner":            {libraries},

		"internal/wiring":  foundations,
		wiring + "api":     {"file", "physical", "logical", "planner", libraries, wiring + "mounts", wiring + "spec", wiring + "state"},
		wiring + "server":  append([]string{wiring + "api"}, foundations...),
		wiring + "webpage": {"file", "physical", "logical", libraries, wiring + "api"},
		// Without the layers, a client cannot work on an open pool.
		wiring + "client": {
			"file", libraries,
			wiring + "absorb", wiring + "api", wiring + "control", wiring + "keys", wiring + "mounts", wiring + "server", wiring + "spec", wiring + "state",
		},
		"cmd/loris": append([]string{wiring + "api", wiring + "client", wiring + "webpage"}, foundations...),
	}
}

func within(path, folder string) bool { return strings.HasPrefix(path+"/", folder+"/") }

// ruleFolder returns the deepest folder with a rule that a file lies in, or "".
func ruleFolder(rules map[string][]string, path string) (deepest string) {
	for folder := range rules {
		if within(path, folder) && len(folder) > len(deepest) {
			deepest = folder
		}
	}
	return deepest
}

func mayImport(rules map[string][]string, folder, imported string) bool {
	if ruleFolder(rules, imported) == folder {
		return true
	}
	return slices.ContainsFunc(rules[folder], func(pattern string) bool {
		tree, isTree := strings.CutSuffix(pattern, "/...")
		return imported == pattern || isTree && within(imported, tree)
	})
}

// productImports returns what each source file imports, but for tests and their rigs.
func productImports(t *testing.T) map[string][]string {
	t.Helper()
	imports := map[string][]string{}
	must(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		name := strings.TrimPrefix(path, "../")
		isTest := strings.HasSuffix(name, "_test.go") || within(name, "tests") || within(name, "internal/testrig")
		if err != nil || isTest || !strings.HasSuffix(name, ".go") {
			return err
		}
		source, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		imports[name] = nil
		for _, spec := range source.Imports {
			imports[name] = append(imports[name], strings.Trim(spec.Path.Value, `"`))
		}
		return nil
	}))
	if len(imports) == 0 {
		t.Fatal("no source was found")
	}
	return imports
}

// TestLayersImportOnlyWhatTheyMay holds the source to the table in docs/design.md.
// No rule names a test rig, so the product never imports one.
func TestLayersImportOnlyWhatTheyMay(t *testing.T) {
	rules := importRules()
	for path, imports := range productImports(t) {
		folder := ruleFolder(rules, path)
		if folder == "" {
			t.Errorf("%s lies in no folder of the table", path)
			continue
		}
		for _, name := range imports {
			if strings.Contains(name, "go-fuse") && folder != "naming" {
				t.Errorf("%s has FUSE code", path)
			}
			if imported, ours := strings.CutPrefix(name, "loris/"); ours && !mayImport(rules, folder, imported) {
				t.Errorf("%s imports %s", path, imported)
			}
		}
	}
}
