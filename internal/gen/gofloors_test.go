//go:build !race

package gen

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	"github.com/pluginart/pluginart/internal/testenv"
)

// Compiling for other systems would take minutes; their types can be checked from declarations alone.
func TestTheRuntimeSuitsTheOldestLibrariesAllowed(t *testing.T) {
	testenv.Slow(t)
	goMod := "module example.com/app\n"
	for name, floor := range goFloors {
		goMod += "require " + name + " " + floor + "\n"
	}
	dir := writeSDK(t, goMod, "package main\n")
	for name, floor := range goFloors {
		if !strings.Contains(read(t, dir, "go.mod"), name+" "+floor+"\n") {
			t.Errorf("%s was raised from %s, so that is no floor", name, floor)
		}
		goLines(t, dir, "", "mod", "download", name)
	}
	parse := func(fset *token.FileSet, name string, src []byte) (*ast.File, error) {
		file, err := parser.ParseFile(fset, name, src, parser.SkipObjectResolution)
		for _, decl := range file.Decls {
			if f, ok := decl.(*ast.FuncDecl); ok && !isMarked(src) {
				f.Body = nil
			}
		}
		return file, err
	}
	for _, system := range systems {
		loaded, err := packages.Load(&packages.Config{
			Mode: packages.NeedName | packages.NeedImports | packages.NeedDeps | packages.NeedTypes | packages.NeedSyntax,
			Dir:  dir, ParseFile: parse, Env: append(os.Environ(), "GOOS="+system, "CGO_ENABLED=0", "GOWORK=off"),
		}, "./rt/...")
		if err != nil || len(loaded) == 0 {
			t.Fatalf("loaded %d packages: %v", len(loaded), err)
		}
		for _, p := range loaded {
			for _, err := range p.Errors {
				t.Errorf("%s: %v; raise the library's version in goFloors", system, err)
			}
		}
	}
}
