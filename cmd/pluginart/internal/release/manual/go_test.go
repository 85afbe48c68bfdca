package manual

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	"github.com/pluginart/pluginart/internal/gen/golang"
	"github.com/pluginart/pluginart/internal/testenv"
)

// importable are the packages that a block may use, by their names and without importing them.
var importable = []string{
	"./runtime/codec", "./runtime/host", "./runtime/install", "./runtime/plugin", "./runtime/plugintest", "./runtime/rpc", "./runtime/server",
	"./runtime/telemetry", "./examples/audit/gen/...", "./examples/gateway/gen/...", "./examples/kv/gen/...", "./examples/words/gen/...",
	"go.opentelemetry.io/otel/metric", "go.opentelemetry.io/otel/trace",
	"bytes", "context", "errors", "fmt", "io", "iter", "log", "log/slog", "net/http", "os", "os/signal", "path/filepath",
	"slices", "strconv", "strings", "sync", "syscall", "testing", "time",
}

// everywhere is declared for every page.
const everywhere = "var (ctx context.Context; h *host.Host)\n"

var (
	// tolerated are the faults of any fragment.
	tolerated = regexp.MustCompile(`and not used|is not used|missing return`)
	qualifier = regexp.MustCompile(`(?:^|[^.\w])([a-z]\w*)\.[A-Z]`)
	// aside begins a part of a block that belongs to another program.
	aside = regexp.MustCompile(`\n\n// (?i:the )?(?:host|plugin|caller|handler)\b`)
)

// Of a page's prelude, this uses:
//
//	prelude.go   declarations. The results of `func fragment()` are those that statements may return
//	NAME.fbs     the schema of the package NAME; block.fbs is generated into the block's own package
//	excerpts     files, built elsewhere, that blocks may quote
func TestGoBlocksTypeCheck(t *testing.T) {
	c := newChecker(t)
	eachBlock(t, "go", func(p *Page, text string) (err error) {
		for _, file := range strings.Fields(prelude(p, "excerpts")) {
			if strings.Contains(squeeze(string(must(os.ReadFile(file)))), squeeze(text)) {
				return nil
			}
		}
		for _, part := range strings.Split(aside.ReplaceAllString(text, "\x00$0"), "\x00") {
			err = errors.Join(err, c.checkBlock(p, part))
		}
		return err
	})
	for _, wrong := range []string{"h.Shut()", `host.Open("pluginart.toml")`, "func f() { nobody.Call() }", "x := ("} {
		if c.checkBlock(new(Page), wrong) == nil {
			t.Errorf("%q was accepted", wrong)
		}
	}
}

func squeeze(text string) string { return strings.Join(strings.Fields(text), " ") }

// checker knows packages by name.
type checker map[string]*types.Package

func newChecker(t *testing.T) checker {
	t.Chdir(testenv.Root())
	loaded := must(packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes}, importable...))
	if packages.PrintErrors(loaded) > 0 {
		t.Fatal("some packages do not compile")
	}
	c := checker{}
	for _, pkg := range loaded {
		c[pkg.Name] = pkg.Types
	}
	return c
}

type importer func(path string) (*types.Package, error)

func (f importer) Import(path string) (*types.Package, error) { return f(path) }

func (c checker) checkBlock(p *Page, text string) error {
	if strings.HasPrefix(text, "package ") {
		_, err := c.check(p, "main", text)
		return err
	}
	declared := prelude(p, "prelude.go")
	if _, err := parser.ParseFile(token.NewFileSet(), "", "package p\n"+text, 0); err != nil {
		results := "error"
		if _, rest, ok := strings.Cut(declared, "func fragment() "); ok {
			results, _, _ = strings.Cut(rest, " {")
		}
		text = "func _() " + results + " {\n" + text + "\n}"
	}
	sources := []string{c.withImports(p, everywhere+declared+text)}
	if prelude(p, "block.fbs") != "" {
		sources = append(sources, generate(p, "block")...)
	}
	_, err := c.check(p, "block", sources...)
	return err
}

func (c checker) withImports(p *Page, text string) string {
	head := "package block\n"
	for _, match := range qualifier.FindAllStringSubmatch(text, -1) {
		line := fmt.Sprintf("import %q\n", match[1])
		if (c[match[1]] != nil || prelude(p, match[1]+".fbs") != "") && !strings.Contains(head, line) {
			head += line
		}
	}
	return head + text
}

func generate(p *Page, name string) (sources []string) {
	parsed := must(parseSchema(p, prelude(p, name+".fbs")))
	for _, source := range must(golang.Generate(parsed.Schema, golang.Options{Package: name, Source: name + ".fbs"})) {
		sources = append(sources, string(source))
	}
	return sources
}

func (c checker) check(p *Page, name string, sources ...string) (*types.Package, error) {
	set := token.NewFileSet()
	var files []*ast.File
	for _, source := range sources {
		file, err := parser.ParseFile(set, "", source, 0)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	var faults []error
	config := types.Config{
		Error: func(err error) {
			if message := err.(types.Error).Msg; !tolerated.MatchString(message) { //nolint:errorlint // go/types promises this type.
				faults = append(faults, errors.New(message))
			}
		},
		Importer: importer(func(imported string) (*types.Package, error) {
			switch name := path.Base(imported); {
			case prelude(p, name+".fbs") != "":
				return c.check(p, name, generate(p, name)...)
			case c[name] != nil:
				return c[name], nil
			}
			return nil, errors.New("it is not among the importable packages")
		}),
	}
	pkg, _ := config.Check(name, set, files, nil) // Its error is the first of those seen above.
	return pkg, errors.Join(faults...)
}
