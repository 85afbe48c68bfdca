package gen

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path"
	"slices"
	"strconv"
)

// goImports returns the imports of a Go file. Their offsets are their positions less one.
// With an error, it returns those that it could read.
func goImports(name string, src []byte) ([]*ast.ImportSpec, error) {
	file, err := parser.ParseFile(token.NewFileSet(), name, src, parser.ImportsOnly|parser.SkipObjectResolution)
	return slices.DeleteFunc(file.Imports, func(spec *ast.ImportSpec) bool { return pathOf(spec) == "" }), err
}

func pathOf(spec *ast.ImportSpec) string {
	pkg, _ := strconv.Unquote(spec.Path.Value) // The parser reports a bad one.
	return pkg
}

// rewriteImports returns src with each import's path as move gives it, and nothing else changed.
func rewriteImports(name string, src []byte, move func(*ast.ImportSpec) string) ([]byte, error) {
	specs, err := goImports(name, src)
	for _, spec := range slices.Backward(specs) {
		if to := move(spec); to != pathOf(spec) {
			src = slices.Concat(src[:spec.Path.Pos()-1], []byte(strconv.Quote(to)), src[spec.Path.End()-1:])
		}
	}
	return src, err
}

// qualifyStockGo lets flatc's packages, which import each other by namespace
// alone, do so from the import path of their folder.
func qualifyStockGo(files map[string][]byte, importPath string) {
	packages := map[string]bool{}
	for name := range files {
		packages[path.Dir(name)] = true
	}
	for name, src := range files {
		// What flatc got wrong is left for the compiler to report.
		files[name], _ = rewriteImports(name, src, func(spec *ast.ImportSpec) string {
			if spec.Name != nil && packages[pathOf(spec)] { // A standard package has no alias.
				return importPath + "/" + pathOf(spec)
			}
			return pathOf(spec)
		})
	}
}
