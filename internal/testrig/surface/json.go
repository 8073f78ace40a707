package surface

import (
	"cmp"
	"go/ast"
	"go/constant"
	"go/parser"
	"go/types"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
)

// printer is the function through which all of the program's JSON goes. It and the
// functions that pass values to it are generic, so their type arguments say what is printed.
const printer = "printJSON"

// JSON adds the fields that each command of the module's cmd/loris can print. A command
// is a literal of the type command, and prints what the code that it refers to does.
func (m *Module) JSON(facts *Facts) error {
	p, err := m.checkProgram(m.path + "/cmd/loris")
	if err != nil {
		return err
	}
	for _, function := range p.functions {
		if name := p.commandIn(function); name != "" {
			for _, t := range p.printed(function, nil) {
				jsonValue{facts, "json " + strings.ReplaceAll(name, " ", "-") + ":", false}.describe(t, nil)
			}
		}
	}
	return nil
}

// program is a main package with its types checked.
type program struct {
	info      types.Info
	functions map[types.Object]*ast.FuncDecl
}

func (m *Module) checkProgram(path string) (*program, error) {
	var files []*ast.File
	for _, name := range m.packages[path].GoFiles {
		f, err := parser.ParseFile(m.files, filepath.Join(m.packages[path].Dir, name), nil, 0)
		if err != nil {
			return nil, err
		}
		files = append(files, f)
	}
	p := &program{functions: map[types.Object]*ast.FuncDecl{}, info: types.Info{
		Types: map[ast.Expr]types.TypeAndValue{}, Instances: map[*ast.Ident]types.Instance{},
		Defs: map[*ast.Ident]types.Object{}, Uses: map[*ast.Ident]types.Object{},
	}}
	if _, err := (&types.Config{Importer: m.importer}).Check(path, m.files, files, &p.info); err != nil {
		return nil, err
	}
	for _, f := range files {
		for _, declaration := range f.Decls {
			if function, ok := declaration.(*ast.FuncDecl); ok {
				p.functions[p.info.Defs[function.Name]] = function
			}
		}
	}
	return p, nil
}

// commandIn returns the name of the command that a function defines, or "".
func (p *program) commandIn(function *ast.FuncDecl) string {
	for node := range ast.Preorder(function) {
		literal, ok := node.(*ast.CompositeLit)
		if !ok || literal.Type == nil || types.ExprString(literal.Type) != "command" {
			continue
		}
		for _, element := range literal.Elts {
			if pair, ok := element.(*ast.KeyValueExpr); ok && types.ExprString(pair.Key) == "name" && p.info.Types[pair.Value].Value != nil {
				return constant.StringVal(p.info.Types[pair.Value].Value)
			}
		}
	}
	return ""
}

// printed returns the types that a function prints, by itself or through others. They
// may be its own type parameters.
func (p *program) printed(function *ast.FuncDecl, callers []*ast.FuncDecl) (printed []types.Type) {
	callers = append(slices.Clip(callers), function)
	for node := range ast.Preorder(function) {
		name, _ := node.(*ast.Ident)
		callee := p.functions[p.info.Uses[name]]
		if callee == nil || slices.Contains(callers, callee) || p.commandIn(callee) != "" {
			continue
		}
		arguments := p.info.Instances[name].TypeArgs
		if callee.Name.Name == printer {
			printed = append(printed, arguments.At(0))
			continue
		}
		for _, t := range p.printed(callee, callers) {
			if parameter, ok := t.(*types.TypeParam); ok {
				t = arguments.At(parameter.Index())
			}
			printed = append(printed, t)
		}
	}
	return printed
}

// jsonValue is a place in a command's output, as in "json status:.devices[].name".
type jsonValue struct {
	facts    *Facts
	path     string
	optional bool // it is left out when it is empty
}

func (v jsonValue) below(step string, optional bool) jsonValue {
	return jsonValue{v.facts, v.path + step, optional}
}

func (v jsonValue) is(kind string) {
	if v.optional {
		v.facts.Addf("%s %s, or absent", v.path, kind)
		return
	}
	v.facts.Addf("%s %s", v.path, kind)
	v.facts.implyf("%s %s, or absent", v.path, kind)
}

// describe follows the rules of encoding/json. Around are the types that hold t.
func (v jsonValue) describe(t types.Type, around []types.Type) {
	if slices.ContainsFunc(around, func(other types.Type) bool { return types.Identical(t, other) }) {
		return
	}
	around = append(slices.Clip(around), t)
	if types.NewMethodSet(t).Lookup(nil, "MarshalText") != nil {
		v.is("string")
		return
	}
	switch t := t.Underlying().(type) {
	case *types.Pointer:
		v.describe(t.Elem(), around)
	case *types.Slice:
		v.is("list")
		v.below("[]", false).describe(t.Elem(), around)
	case *types.Array:
		v.is("list")
		v.below("[]", false).describe(t.Elem(), around)
	case *types.Map:
		v.is("object")
		v.below(".*", false).describe(t.Elem(), around)
	case *types.Struct:
		v.is("object")
		v.fields(t, around)
	case *types.Basic:
		v.is(jsonKind(t))
	}
}

func (v jsonValue) fields(t *types.Struct, around []types.Type) {
	for i := range t.NumFields() {
		f := t.Field(i)
		key, options, _ := strings.Cut(reflect.StructTag(t.Tag(i)).Get("json"), ",")
		inner, isStruct := f.Type().Underlying().(*types.Struct)
		switch {
		case f.Embedded() && isStruct && key == "":
			v.fields(inner, around)
		case f.Exported() && key != "-":
			v.below("."+cmp.Or(key, f.Name()), strings.Contains(options, "omit")).describe(f.Type(), around)
		}
	}
}

func jsonKind(t *types.Basic) string {
	switch {
	case t.Info()&types.IsBoolean != 0:
		return "boolean"
	case t.Info()&types.IsInteger != 0:
		return "integer"
	case t.Info()&types.IsFloat != 0:
		return "number"
	}
	return "string"
}
