package utility

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strings"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/parser"
	"github.com/expr-lang/expr/vm"

	"loris/planner/internal/input"
	"loris/planner/internal/model"
)

// The limits on an expression.
const (
	maxLength = 16 << 10
	maxLoops  = 3      // inside one another
	maxItems  = 20_000 // in all the lists that one run makes
)

// Function is a compiled expression. It is safe for concurrent use.
type Function struct {
	Source string

	line    int // of the file, on which the source begins
	program *vm.Program
	shape   shape
}

// shape is what a walk over an expression finds.
type shape struct {
	names map[string]bool
	loops []*ast.PredicateNode
	nodes int
}

// Visit implements [ast.Visitor].
func (s *shape) Visit(node *ast.Node) {
	s.nodes++
	switch n := (*node).(type) {
	case *ast.IdentifierNode:
		s.names[n.Value] = true
	case *ast.StringNode: // a field's name is one
		s.names[n.Value] = true
	case *ast.PredicateNode:
		s.loops = append(s.loops, n)
	}
}

func shapeOf(node ast.Node) shape {
	s := shape{names: map[string]bool{}}
	ast.Walk(&node, &s)
	return s
}

// nests reports whether more than some loops stand inside one another.
func (s shape) nests(loops int) bool {
	for _, loop := range s.loops {
		if loops == 0 || shapeOf(loop.Node).nests(loops-1) {
			return true
		}
	}
	return false
}

// Compile compiles an expression that begins on a certain line of its file.
func Compile(source string, line int) (*Function, error) {
	f := &Function{Source: source, line: line}
	if len(source) > maxLength {
		return nil, f.fault(fmt.Errorf("it is longer than the limit of %d KiB", maxLength>>10))
	}
	tree, err := parser.Parse(source)
	if err != nil {
		return nil, f.fault(err)
	}
	if f.shape = shapeOf(tree.Node); f.shape.nests(maxLoops) {
		return nil, f.fault(fmt.Errorf("it has more than the limit of %d loops inside one another", maxLoops))
	}
	options := []expr.Option{expr.Env(&model.Figures{}), expr.AsFloat64(), expr.DisableBuiltin("now")}
	for name, function := range map[string]func(float64) float64{"log": math.Log, "log10": math.Log10, "exp": math.Exp, "sqrt": math.Sqrt} {
		options = append(options, expr.Function(name, onNumber(function), new(func(float64) float64), new(func(int) float64)))
	}
	if f.program, err = expr.Compile(source, options...); err != nil {
		return nil, f.fault(err)
	}
	return f, nil
}

func onNumber(function func(float64) float64) func(...any) (any, error) {
	return func(args ...any) (any, error) {
		switch x := args[0].(type) {
		case float64:
			return function(x), nil
		case int:
			return function(float64(x)), nil
		}
		return nil, fmt.Errorf("%v is not a number", args[0])
	}
}

// Uses reports whether the expression has a name in it.
func (f *Function) Uses(name string) bool { return f.shape.names[name] }

// Size returns the number of the expression's terms.
func (f *Function) Size() int { return f.shape.nodes }

// Machine runs expressions for one goroutine.
type Machine struct{ vm vm.VM }

// Run returns what some figures are worth. That is a number, or minus infinity.
func (m *Machine) Run(f *Function, figures *model.Figures) (float64, error) {
	m.vm.MemoryBudget = maxItems
	result, err := m.vm.Run(f.program, figures)
	if err != nil {
		return 0, f.fault(err)
	}
	value, ok := result.(float64)
	if !ok || math.IsNaN(value) || math.IsInf(value, 1) {
		return 0, f.fault(fmt.Errorf("it comes to %v: look for a division by zero, or the root or logarithm of a negative number", result))
	}
	return value, nil
}

// ErrWorthless says that no design has a utility that is a number.
func (f *Function) ErrWorthless() error {
	return f.fault(errors.New("it comes to minus infinity: look for a division by zero, or the logarithm of zero"))
}

var typePattern = regexp.MustCompile(`(?:type )?\*?model\.(\w+)Figures`)

// fault gives an error its line in the file, and the names that would have been right.
func (f *Function) fault(err error) error {
	at, ok := errors.AsType[*file.Error](err)
	if !ok {
		return input.Errorf(f.line, "utility: %w", err)
	}
	message := at.Message
	if m := typePattern.FindStringSubmatch(message); m != nil {
		message = typePattern.ReplaceAllString(message, "a "+strings.ToLower(m[1]))
		if list, ok := reflect.TypeFor[model.Figures]().FieldByName(m[1] + "s"); ok && strings.Contains(message, "no field") {
			message += ": use " + names(list.Type.Elem().Elem())
		}
	} else if strings.HasPrefix(message, "unknown name") {
		message += ": use " + names(reflect.TypeFor[model.Figures]())
	}
	if len(at.Snippet) < 400 {
		message += at.Snippet
	}
	return input.Errorf(f.line+max(at.Line, 1)-1, "utility: %s", message)
}

func names(figures reflect.Type) string {
	var list []string
	for field := range figures.Fields() {
		if name := field.Tag.Get("expr"); name != "-" {
			list = append(list, name)
		}
	}
	return strings.Join(list, ", ")
}
