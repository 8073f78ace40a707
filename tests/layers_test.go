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

// TestLayersImportOnlyWhatTheyMay holds the source to the table in docs/design.md.
func TestLayersImportOnlyWhatTheyMay(t *testing.T) {
	allowed := map[string][]string{
		"file":               nil,
		"internal/lib":       {"file"},
		"internal/lib/probe": {"file", "physical"},
		"physical":           {"file"},
		"logical":            {"file", "physical"},
		"cache":              {"file"},
		"naming":             {"file"},
		"plugins":            {"file", "logical", "physical"},
		"planner":            nil,
	}
	within := func(path, folder string) bool { return strings.HasPrefix(path+"/", folder+"/") }
	checked := 0
	must(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		path = strings.TrimPrefix(path, "../")
		for _, spec := range source.Imports {
			name := strings.Trim(spec.Path.Value, `"`)
			if strings.Contains(name, "go-fuse") && !within(path, "naming") {
				t.Errorf("%s has FUSE code", path)
			}
			name, ours := strings.CutPrefix(name, "loris/")
			for layer, others := range allowed {
				if ours && within(path, layer) && (layer != "internal/lib" || !within(path, "internal/lib/probe")) {
					checked++
					if !within(name, layer) && !slices.Contains(others, name) && (layer == "file" || !within(name, "internal/lib")) {
						t.Errorf("%s imports %s", path, name)
					}
				}
			}
		}
		return nil
	}))
	if checked == 0 {
		t.Error("no source was found")
	}
}
