package scaffold

import (
	"runtime"
	"slices"
	"strings"
	"text/template"

	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/gen/python"
)

var pythonKind = &kind{
	name:     "python",
	language: gen.Python,
	genDir:   "gen/PACKAGE",
	funcs:    pythonFuncs,
	next:     []string{venvPython() + " host/main.py", venvPython() + " -m unittest"},
}

func venvPython() string {
	if runtime.GOOS == "windows" {
		return `.venv\Scripts\python`
	}
	return ".venv/bin/python"
}

func pythonFuncs(p *project) (template.FuncMap, error) {
	services := func(host bool) func() []python.Service {
		list := slices.DeleteFunc(python.Services(p.Schema), func(s python.Service) bool { return s.Host != host })
		return func() []python.Service { return list }
	}
	plugin := services(false)
	anyMethod := func(has func(python.Method) bool) bool {
		return slices.ContainsFunc(plugin(), func(s python.Service) bool { return slices.ContainsFunc(s.Calls, has) })
	}
	api := "api" // What the plugin calls the generated package. Inside a class, a method would hide it.
	for anyMethod(func(m python.Method) bool { return m.Func == api }) {
		api += "_"
	}
	return template.FuncMap{
		"pluginServices":  plugin,
		"hostServices":    services(true),
		"streamsRequests": func() bool { return anyMethod(func(m python.Method) bool { return m.ClientStreams }) },
		"streamsReplies":  func() bool { return anyMethod(func(m python.Method) bool { return m.ServerStreams }) },
		"api":             func() string { return api },
		"distribution":    func() string { return strings.TrimRight(p.Name, "-_.") }, // It must end in a letter or digit.
		"venvPython":      venvPython,
		"runtimeDir":      func() string { return gen.Python.RuntimeDir },
	}, nil
}
