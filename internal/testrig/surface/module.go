package surface

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// Module is a Go module whose packages have been compiled.
type Module struct {
	path     string
	files    *token.FileSet
	importer types.Importer
	packages map[string]listed // with all that they import, by import path
}

// listed is a package as go list describes it.
type listed struct {
	ImportPath, Name, Dir, Export string
	GoFiles                       []string
	Module                        struct {
		Path string
		Main bool
	}
}

// Load compiles the module in a folder.
func Load(dir string) (*Module, error) {
	list := exec.Command("go", "list", "-buildvcs=false", "-export", "-deps", "-json=ImportPath,Name,Dir,Export,GoFiles,Module", "./...")
	var complaints bytes.Buffer
	list.Dir, list.Stderr = dir, &complaints
	output, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w\n%s", err, &complaints)
	}
	m := &Module{files: token.NewFileSet(), packages: map[string]listed{}}
	for in := json.NewDecoder(bytes.NewReader(output)); in.More(); {
		var p listed
		if err := in.Decode(&p); err != nil {
			return nil, fmt.Errorf("go list: %w", err)
		}
		m.packages[p.ImportPath] = p
		if p.Module.Main {
			m.path = p.Module.Path
		}
	}
	m.importer = importer.ForCompiler(m.files, "gc", func(path string) (io.ReadCloser, error) { return os.Open(m.packages[path].Export) })
	return m, nil
}

// public returns the packages that another module can import, in order.
func (m *Module) public() (packages []*types.Package, err error) {
	for path, p := range m.packages {
		if !p.Module.Main || p.Name == "main" || len(p.GoFiles) == 0 || slices.Contains(strings.Split(path, "/"), "internal") {
			continue
		}
		imported, err := m.importer.Import(path)
		if err != nil {
			return nil, err
		}
		packages = append(packages, imported)
	}
	slices.SortFunc(packages, func(a, b *types.Package) int { return strings.Compare(a.Path(), b.Path()) })
	return packages, nil
}

// nameOf returns an object's name, after its package's path within the module.
func (m *Module) nameOf(o types.Object) string {
	return strings.TrimPrefix(o.Pkg().Path(), m.path+"/") + "." + o.Name()
}

func (m *Module) owns(o types.Object) bool {
	return o.Pkg() != nil && m.packages[o.Pkg().Path()].Module.Main
}
