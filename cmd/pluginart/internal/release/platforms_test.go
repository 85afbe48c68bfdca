//go:build !race

package release

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	"github.com/pluginart/pluginart/internal/testenv"
)

// Vetting a platform compiles all its dependencies, which takes minutes and is
// left to `make vet-all`. Checking types needs only their declarations. `make vet`
// runs this, as the race detector would make it ten times slower.
func TestEveryPlatformTypeChecks(t *testing.T) {
	testenv.Slow(t)
	root := testenv.Root() + string(filepath.Separator)
	parse := func(fset *token.FileSet, name string, src []byte) (*ast.File, error) {
		file, err := parser.ParseFile(fset, name, src, parser.SkipObjectResolution)
		if err == nil && !strings.HasPrefix(name, root) {
			for _, decl := range file.Decls {
				if f, ok := decl.(*ast.FuncDecl); ok {
					f.Body = nil
				}
			}
		}
		return file, err
	}
	for _, goos := range []string{"linux", "darwin", "windows"} {
		for _, goarch := range []string{"amd64", "arm64"} {
			t.Run(goos+"/"+goarch, func(t *testing.T) {
				ours, err := packages.Load(&packages.Config{
					Mode: packages.NeedName | packages.NeedImports | packages.NeedDeps | packages.NeedTypes | packages.NeedSyntax,
					Dir:  root, Tests: true, ParseFile: parse,
					Env: append(os.Environ(), "GOOS="+goos, "GOARCH="+goarch, "CGO_ENABLED=0"),
				}, "./...")
				if err != nil || len(ours) == 0 {
					t.Fatalf("loaded %d packages: %v", len(ours), err)
				}
				for _, p := range ours {
					for _, err := range p.Errors {
						if !strings.HasSuffix(p.ID, ".test") { // The go command writes that one.
							t.Error(err)
						}
					}
				}
			})
		}
	}
}
