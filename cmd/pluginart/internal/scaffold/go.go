package scaffold

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"path"
	"regexp"
	"strconv"
	"strings"
	"text/template"

	"golang.org/x/mod/module"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/gen/naming"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/schema"
)

var goKind = &kind{
	name:     "go",
	language: gen.Go,
	genDir:   "gen/PACKAGE",
	funcs:    goFuncs,
	next:     []string{"go run ./host", "go test ./..."},
}

// sdkRuntimeDir is where --sdk puts the runtime. The generated package goes beside it.
const sdkRuntimeDir = "sdk/pluginart"

// goService is a service as the generated package names it.
type goService struct {
	*schema.Service
	Go      string // as in NewGoClient
	Type    string // of the plugin's handler
	Methods []goMethod
}

type goMethod struct {
	Name      string
	Signature string // as another package writes it
	Replies   bool   // it returns a reply beside the error
}

func goFuncs(p *project) (template.FuncMap, error) {
	var plugin, host []goService
	streams := false
	handlers := naming.NewScope()
	prefixes, interfaces, err := readGenerated(p.code)
	if err != nil {
		return nil, err
	}
	for _, s := range p.Schema.Services {
		name := prefixes[s.Name]
		service := goService{Service: s, Go: name, Type: handlers.Take(naming.Camel(name) + "Handler")}
		for _, m := range interfaces[name+"Handler"] {
			f := m.Type.(*ast.FuncType)
			signature := exportedName.ReplaceAllString(strings.TrimPrefix(types.ExprString(f), "func"), "*"+p.Package+".$1")
			service.Methods = append(service.Methods, goMethod{m.Names[0].Name, signature, f.Results.NumFields() > 1})
			streams = streams || !s.Host && strings.Contains(signature, "iter.Seq2[")
		}
		if s.Host {
			host = append(host, service)
		} else {
			plugin = append(plugin, service)
		}
	}
	return template.FuncMap{
		"pluginServices": func() []goService { return plugin },
		"hostServices":   func() []goService { return host },
		"isTool":         func() bool { return p.plan.GoModule(p.dir).Tool },
		"usesIter":       func() bool { return streams },
		"genImport":      func() string { return strconv.Quote(path.Join(p.Module, p.GenDir)) },
	}, nil
}

var exportedName = regexp.MustCompile(`\*([A-Z]\w*)`)

// readGenerated returns the Go prefix of each service, and the methods of each
// interface. Reading them back keeps the rules of naming in the generator alone.
func readGenerated(code map[string][]byte) (map[string]string, map[string][]*ast.Field, error) {
	prefixes, interfaces := map[string]string{}, map[string][]*ast.Field{}
	for name, text := range code {
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
		if err != nil {
			return nil, nil, err
		}
		for _, match := range serviceInfo.FindAllSubmatch(text, -1) {
			prefixes[string(match[2])] = string(match[1])
		}
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.TypeSpec); ok {
				if i, ok := spec.Type.(*ast.InterfaceType); ok {
					interfaces[spec.Name.Name] = i.Methods.List
				}
			}
		}
	}
	return prefixes, interfaces, nil
}

var serviceInfo = regexp.MustCompile(`(?m)^var (\w+)Info = &rpc\.ServiceInfo\{Name: "([\w.]+)"`)

func (p *project) useGoRuntime() error {
	if p.has("vendor/modules.txt") {
		p.prepare = append(p.prepare, "go mod vendor")
	}
	if !p.has("go.mod") {
		if err := module.CheckImportPath(p.Module); err != nil {
			return fmt.Errorf("%w; --module sets the module's path", err)
		}
	}
	if _, ok := fspath.Upwards(p.dir, "go.work"); ok { // For a module that is in it, this raises the workspace's go line.
		p.prepare = append(p.prepare, "go work use .")
	}
	if p.RuntimeDir != "" {
		return p.plan.UseSDK(manifest.Runtime{Dir: p.path(p.RuntimeDir)}, nil, gen.Options{SwitchToSDK: true, Notes: io.Discard})
	}
	return p.plan.UseGoRuntime(p.dir)
}
