package surface

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// GoAPI adds the facts about all that the module's public packages export.
//
// No fact names an internal package, so those may move and their types may be renamed.
// A type goes by its public name, be that an alias or a definition. A type without
// one is described where it is used: "p.T.Field#1" is the first such type in a field.
// That goes one level deep.
//
// Given a release's facts, it uses only that release's names for types, so that a new
// alias changes no fact. Given none, it uses all the names there are.
func (m *Module) GoAPI(facts *Facts, released []string) error {
	packages, err := m.public()
	if err != nil {
		return err
	}
	d := &describer{module: m, facts: facts, names: map[*types.TypeName]string{}}
	var exported []types.Object
	for _, p := range packages {
		for _, name := range p.Scope().Names() {
			if o := p.Scope().Lookup(name); o.Exported() {
				exported = append(exported, o)
			}
		}
	}
	for _, o := range exported {
		d.learnName(o, released)
	}
	for _, o := range exported {
		d.object(o)
	}
	return nil
}

// describer turns Go objects into facts.
type describer struct {
	module *Module
	facts  *Facts
	names  map[*types.TypeName]string // the public names of the module's types
	nested bool                       // a type without one is being described
}

func (d *describer) learnName(o types.Object, released []string) {
	named, ok := types.Unalias(o.Type()).(*types.Named)
	if _, isType := o.(*types.TypeName); !isType || !ok || !d.module.owns(named.Obj()) || named.TypeArgs().Len() > 0 {
		return
	}
	name := d.module.nameOf(o)
	isReleased := slices.ContainsFunc(released, func(fact string) bool { return subject(fact) == "type "+name })
	if d.names[named.Obj()] == "" && (released == nil || isReleased) {
		d.names[named.Obj()] = name
	}
}

func (d *describer) object(o types.Object) {
	name := d.module.nameOf(o)
	switch o := o.(type) {
	case *types.Const:
		d.facts.Addf("const %s %s = %s", name, d.spell(name, o.Type()), o.Val().ExactString())
	case *types.Var:
		d.facts.Addf("var %s %s", name, d.spell(name, o.Type()))
	case *types.Func:
		d.facts.Addf("func %s %s", name, d.spell(name, o.Type()))
	case *types.TypeName:
		if named, ok := types.Unalias(o.Type()).(*types.Named); ok && d.names[named.Obj()] == name {
			d.namedType(name, named)
		} else {
			d.facts.Addf("type %s = %s", name, d.spell(name, o.Type()))
		}
	}
}

func (d *describer) namedType(name string, t *types.Named) {
	parameters := (&speller{describer: d, place: name + "[]"}).typeParameters(t.TypeParams())
	switch under := t.Underlying().(type) {
	case *types.Struct:
		d.facts.Addf("type %s %sstruct", name, parameters)
		d.fields("field", name, under)
	case *types.Interface:
		d.facts.Addf("type %s %sinterface {%s}", name, parameters, strings.Join(methodNames(under), " "))
	default:
		d.facts.Addf("type %s %s%s", name, parameters, d.spell(name, under))
	}
	d.methods(name, t)
}

// methodNames lists an interface's methods. Those that are not exported count as one.
func methodNames(t *types.Interface) (names []string) {
	for m := range t.Methods() {
		if m.Exported() {
			names = append(names, m.Name())
		} else {
			names = append(names, "(sealed)")
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (d *describer) fields(kind, owner string, t *types.Struct) {
	for f := range t.Fields() {
		name := owner + "." + f.Name()
		if f.Exported() {
			spelling := d.spell(name, f.Type())
			d.facts.Addf("%s %s %s", kind, name, spelling)
			d.facts.implyf("promoted %s %s", name, spelling)
		}
		// A promoted field can be selected, but has no place in a literal.
		if inner, ok := f.Type().Underlying().(*types.Struct); ok && f.Embedded() {
			d.fields("promoted", owner, inner)
		}
	}
}

func (d *describer) methods(owner string, t *types.Named) {
	ofValue, all := types.NewMethodSet(t), types.NewMethodSet(types.NewPointer(t))
	if types.IsInterface(t) {
		all = ofValue
	}
	for selection := range all.Methods() {
		m := selection.Obj()
		if !m.Exported() {
			continue
		}
		name := owner + "." + m.Name()
		signature := d.spell(name, selection.Type())
		if ofValue.Lookup(m.Pkg(), m.Name()) == nil {
			d.facts.Addf("method *%s %s", name, signature)
		} else {
			d.facts.Addf("method %s %s", name, signature)
			d.facts.implyf("method *%s %s", name, signature)
		}
	}
}

// spell writes out the type that is used at a place, without the names of parameters.
func (d *describer) spell(place string, t types.Type) string {
	return (&speller{describer: d, place: place}).spell(t)
}

// speller writes out one type, and numbers the types in it that have no public name.
type speller struct {
	*describer
	place    string
	nameless int
}

func (s *speller) spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Basic:
		return types.Typ[t.Kind()].Name() // byte and uint8 are one
	case *types.Pointer:
		return "*" + s.spell(t.Elem())
	case *types.Slice:
		return "[]" + s.spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), s.spell(t.Elem()))
	case *types.Map:
		return "map[" + s.spell(t.Key()) + "]" + s.spell(t.Elem())
	case *types.Chan:
		return [...]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + s.spell(t.Elem())
	case *types.TypeParam:
		return fmt.Sprintf("T%d", t.Index())
	case *types.Signature:
		return s.signature(t)
	case *types.Named:
		return s.named(t)
	case *types.Struct:
		var fields []string
		for f := range t.Fields() {
			fields = append(fields, f.Name()+" "+s.spell(f.Type()))
		}
		return "struct{" + strings.Join(fields, "; ") + "}"
	case *types.Interface:
		if !t.IsMethodSet() {
			return t.String()
		}
		var methods []string
		for m := range t.Methods() {
			methods = append(methods, m.Name()+" "+s.spell(m.Type()))
		}
		return "interface{" + strings.Join(methods, "; ") + "}"
	}
	return t.String()
}

func (s *speller) signature(t *types.Signature) string {
	list := func(tuple *types.Tuple) (spelt []string) {
		for v := range tuple.Variables() {
			spelt = append(spelt, s.spell(v.Type()))
		}
		return spelt
	}
	parameters, results := list(t.Params()), list(t.Results())
	if last := len(parameters) - 1; t.Variadic() {
		parameters[last] = "..." + strings.TrimPrefix(parameters[last], "[]")
	}
	text := s.typeParameters(t.TypeParams()) + "func(" + strings.Join(parameters, ", ") + ")"
	if len(results) > 0 {
		text += " (" + strings.Join(results, ", ") + ")"
	}
	return text
}

func (s *speller) typeParameters(list *types.TypeParamList) (text string) {
	for p := range list.TypeParams() {
		text += fmt.Sprintf("[T%d %s] ", p.Index(), s.spell(p.Constraint()))
	}
	return text
}

func (s *speller) named(t *types.Named) string {
	o := t.Obj()
	name := s.names[o]
	switch {
	case !s.module.owns(o):
		name = types.TypeString(t.Origin(), nil)
		name, _, _ = strings.Cut(name, "[")
	case name == "" && s.nested:
		return "(internal)"
	case name == "":
		s.nameless++
		name = fmt.Sprintf("%s#%d", s.place, s.nameless)
		s.nested = true
		s.namedType(name, t)
		s.nested = false
		return name
	}
	for argument := range t.TypeArgs().Types() {
		name += "[" + s.spell(argument) + "]"
	}
	return name
}
