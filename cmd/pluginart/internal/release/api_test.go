package release

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/internal/version"
)

func TestTheGoAPIKeepsItsPromise(t *testing.T) {
	now := publicAPI(t)
	eachRelease(t, func(t *testing.T, r release) {
		for _, line := range lost(r.read("api.txt"), now) {
			t.Errorf("removed or changed: %s", line)
		}
	})
}

func TestWhichChangesBreakAnAPI(t *testing.T) {
	const old = `package p
		const Limit = 3
		func Open(name string, flags ...int) error { return nil }
		func Map[T hidden](v T) {}
		type hidden interface{ Size() int }
		type Options struct{ Name string }
		func (Options) Run() {}
		type Conn interface{ Close() }`
	of := func(source string) []string {
		files := token.NewFileSet()
		file := must(parser.ParseFile(files, "p.go", source, 0))
		return features(must(new(types.Config).Check("p", files, []*ast.File{file}, nil)))
	}
	baseline := strings.Join(of(old), "\n")
	for _, c := range []struct {
		from, to string
		breaks   bool
	}{
		{"func Open", "func open", true},
		{"name string", "name []byte", true},
		{"flags ...int", "flags []int", true},
		{"Limit = 3", "Limit = 4", true},
		{"Name string", "Title string", true},
		{"Name string", "Name string; list []int", true},
		{"(Options) Run", "(*Options) Run", true},
		{"Close()", "Close(); Flush()", true},
		{"Size() int", "Size() int; Reset()", true},
		{"name string", "path string", false},
		{"[T hidden](v T)", "[V hidden](v V)", false},
		{"hidden", "sized", false},
		{"Name string", "Name string; Age int", false},
		{"const Limit", "func New() {}; const Limit", false},
	} {
		if got := lost(baseline, of(strings.ReplaceAll(old, c.from, c.to))); len(got) > 0 != c.breaks {
			t.Errorf("%s -> %s: lost %q", c.from, c.to, got)
		}
	}
}

// publicAPI lists the features of the packages that programs may import.
func publicAPI(t *testing.T) (lines []string) {
	config := &packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: testenv.Root()}
	var public []string
	for line := range strings.Lines(run(t, "go", "list", "-f", "{{.Name}} {{.ImportPath}}", "./runtime/...")) {
		if name, path, _ := strings.Cut(strings.TrimSpace(line), " "); name != "main" && !strings.Contains(path, "/internal/") {
			public = append(public, path)
		}
	}
	loaded := must(packages.Load(config, public...))
	if packages.PrintErrors(loaded) > 0 {
		t.Fatal("the runtime does not compile")
	}
	for _, pkg := range loaded {
		lines = append(lines, features(pkg.Types)...)
	}
	slices.Sort(lines)
	return lines
}

// features returns a line for each thing that a user of the package can rely on.
// A change is compatible if it only adds lines.
func features(pkg *types.Package) (lines []string) {
	add := func(format string, args ...any) {
		lines = append(lines, strings.TrimPrefix(pkg.Path(), version.Module+"/")+": "+fmt.Sprintf(format, args...))
	}
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch object := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			add("const %s %s = %s", name, spell(object.Type()), object.Val().ExactString())
		case *types.Var:
			add("var %s %s", name, spell(object.Type()))
		case *types.Func:
			add("func %s%s", name, signature(object.Signature()))
		case *types.TypeName:
			typeFeatures(name, types.Unalias(object.Type()), add)
		}
	}
	return lines
}

func typeFeatures(name string, t types.Type, add func(string, ...any)) {
	if named, ok := t.(*types.Named); ok {
		name += typeParameters(named.TypeParams())
	}
	if fields, ok := t.Underlying().(*types.Struct); ok {
		add("type %s struct", name)
		if types.Comparable(t) {
			add("type %s struct, comparable", name)
		}
		for field := range fields.Fields() {
			if field.Exported() {
				add("type %s struct, %s %s", name, field.Name(), spell(field.Type()))
			}
		}
	} else {
		add("type %s %s", name, spell(t.Underlying()))
	}
	for receiver, set := range map[string]types.Type{name: t, "*" + name: types.NewPointer(t)} {
		for method := range types.NewMethodSet(set).Methods() {
			if method.Obj().Exported() {
				add("method (%s) %s%s", receiver, method.Obj().Name(), signature(method.Type().(*types.Signature)))
			}
		}
	}
}

// spell writes a type without the names that its users cannot see: those of
// parameters, type parameters and unexported interfaces.
func spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.TypeParam:
		return fmt.Sprint("$", t.Index())
	case *types.Pointer:
		return "*" + spell(t.Elem())
	case *types.Slice:
		return "[]" + spell(t.Elem())
	case *types.Map:
		return "map[" + spell(t.Key()) + "]" + spell(t.Elem())
	case *types.Signature:
		return "func" + signature(t)
	case *types.Interface:
		var parts []string
		for embedded := range t.EmbeddedTypes() {
			parts = append(parts, spell(embedded))
		}
		for method := range t.ExplicitMethods() {
			parts = append(parts, method.Name()+signature(method.Signature()))
		}
		if len(parts) == 0 {
			return "any"
		}
		return "interface{ " + strings.Join(parts, "; ") + " }"
	case *types.Named:
		if t.Obj().Pkg() == nil {
			return t.Obj().Name()
		}
		if !t.Obj().Exported() && types.IsInterface(t) {
			return spell(t.Underlying())
		}
		name := t.Obj().Pkg().Name() + "." + t.Obj().Name()
		if t.TypeArgs().Len() > 0 {
			name += "[" + spellAll(slices.Collect(t.TypeArgs().Types())) + "]"
		}
		return name
	default:
		return types.TypeString(t, (*types.Package).Name)
	}
}

func spellAll(list []types.Type) string {
	var parts []string
	for _, t := range list {
		parts = append(parts, spell(t))
	}
	return strings.Join(parts, ", ")
}

func typeParameters(list *types.TypeParamList) string {
	var parts []string
	for parameter := range list.TypeParams() {
		parts = append(parts, spell(parameter)+" "+spell(parameter.Constraint()))
	}
	if parts == nil {
		return ""
	}
	return "[" + strings.Join(parts, ", ") + "]"
}

func signature(s *types.Signature) string {
	tuple := func(vars *types.Tuple, variadic bool) string {
		var parts []string
		for v := range vars.Variables() {
			parts = append(parts, spell(v.Type()))
		}
		if last := len(parts) - 1; variadic {
			parts[last] = "..." + strings.TrimPrefix(parts[last], "[]")
		}
		return "(" + strings.Join(parts, ", ") + ")"
	}
	return strings.TrimSuffix(typeParameters(s.TypeParams())+tuple(s.Params(), s.Variadic())+" "+tuple(s.Results(), false), " ()")
}
