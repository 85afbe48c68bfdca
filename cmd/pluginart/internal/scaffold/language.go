// Package scaffold sets up projects.
package scaffold

import (
	"text/template"

	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/schema"
)

// kind is a kind of project. Its files are the templates in
// templates/scaffold/NAME, rendered with a *project. A file's path loses its
// ".tmpl" and has PACKAGE replaced; a file that renders as blank is left out.
// The schema, the generated code and the runtime are added to them.
type kind struct {
	name     string
	language *gen.Language
	// genDir is the generator's output folder, with PACKAGE as in paths.
	genDir string
	// funcs returns the templates' functions beyond quote, which writes a
	// string as TOML, JSON, Go, Python and TypeScript all read it.
	funcs func(p *project) (template.FuncMap, error)
	// next lists the commands to suggest after "pluginart build" and "pluginart call".
	next []string
}

var kinds = []*kind{goKind, pythonKind, typeScriptKind}

// project is what templates are rendered with.
type project struct {
	Name    string // of the plugin, as in "my-plugin"
	Package string // Name as a lower-case identifier, as in "myplugin"
	// Starter is true for the starter schema, templates/scaffold/starter.fbs.tmpl,
	// and false for the user's own.
	Starter  bool
	Schema   *schema.Schema
	Services []*schema.Service // those that the plugin serves; never empty
	// Contract is the manifest's [[contracts]] table, without a final newline.
	Contract string
	GenDir   string
	// Call is a pluginart command line that tries the built plugin.
	Call string

	SchemaFile         string // the root schema's path
	Module             string // path of the Go module
	RuntimeDir         string // where an SDK keeps the runtime; empty for no SDK
	PluginDir, HostDir string // where the templates' folders plugin and host go

	target  string // one of Targets, or empty
	dir     string
	plan    *gen.Plan
	code    map[string][]byte // what the generator wrote
	prepare []string          // commands to run before the project builds
	next    []string          // and those that try it
	note    string
	existed bool // it was a project already
}
