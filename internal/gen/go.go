package gen

import (
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"strings"

	"github.com/pluginart/pluginart/internal/gen/golang"
	"github.com/pluginart/pluginart/internal/schema"
)

// Go is the Go target.
var Go = &Language{
	Name: "go",
	Generate: func(s *schema.Schema, out Output) (map[string][]byte, error) {
		return golang.Generate(s, golang.Options{Package: goPackage(out.Dir), Source: out.Source})
	},
	RuntimeDir: goRuntimeDir,
	Runtime:    goRuntimeFiles,
	link:       linkGoCopy,
	linked:     goLinked,
}

// goPackage returns the package of the user's own files in dir, or else a name
// made from the folder's.
func goPackage(dir string) string {
	entries, _ := os.ReadDir(dir) // The folder need not exist.
	for _, entry := range entries {
		if name := entry.Name(); !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			continue
		}
		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if err != nil || isMarked(data) || strings.Contains(string(data), "//go:build ignore") {
			continue
		}
		if file, err := parser.ParseFile(token.NewFileSet(), "", data, parser.PackageClauseOnly); err == nil {
			return file.Name.Name
		}
	}
	return Identifier(filepath.Base(dir))
}

// Identifier makes a package name of a folder's: "myplugin" of "My-Plugin".
func Identifier(name string) string {
	name = strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' || r == '_' {
			return r
		}
		return -1
	}, strings.ToLower(name))
	name = strings.Trim(name, "_")
	switch {
	case name == "" || name[0] <= '9':
		return "api" + name
	case token.IsKeyword(name) || name == "main" || name == "init":
		return name + "api"
	}
	return name
}
