package scaffold

import (
	"slices"
	"text/template"

	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/gen/typescript"
)

var typeScriptKind = &kind{
	name:     "typescript",
	language: gen.TypeScript,
	genDir:   "gen/PACKAGE",
	funcs:    typeScriptFuncs,
	next:     []string{"npm start", "npm test"},
}

func typeScriptFuncs(p *project) (template.FuncMap, error) {
	services := func(host bool) func() []typescript.Service {
		list := slices.DeleteFunc(typescript.Services(p.Schema), func(s typescript.Service) bool { return s.Host != host })
		return func() []typescript.Service { return list }
	}
	return template.FuncMap{
		"pluginServices": services(false),
		"hostServices":   services(true),
		"runtimeDir":     func() string { return gen.TypeScript.RuntimeDir },
	}, nil
}
