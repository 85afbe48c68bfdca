package scaffold

import (
	"io/fs"
	"maps"
	"path"
	"slices"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/bridge/apisix/filter"
	"github.com/pluginart/pluginart/templates"
)

// target is a host behind a bridge, with a contract of its own. Its folder
// templates/scaffold/for/NAME has the schema, and templates that replace a kind's:
// for every kind at its top, and for one in a folder of the kind's name.
type target struct {
	contract []byte
	call     string // the arguments of `pluginart call PLUGIN` that try the plugin
}

var targets = map[string]target{
	"apisix": {filter.Schema, `OnRequest --config '{"key":"s3cret"}' '{"path":"/"}'`},
}

// Targets lists the other hosts that a project can be made for.
func Targets() []string { return slices.Sorted(maps.Keys(targets)) }

func (p *project) targetSchema() (*schemaCopy, error) {
	text, err := p.render(path.Join("scaffold/for", p.target, "schema.fbs.tmpl"), nil)
	root, contract := "schema/"+p.Package+".fbs", "schema/bridge/"+p.target+".fbs"
	return &schemaCopy{root: root, files: map[string][]byte{root: text, contract: targets[p.target].contract}}, err
}

// template returns the path of the template for one of a kind's files.
func (p *project) template(k *kind, name string) string {
	for _, dir := range []string{k.name, "."} {
		own := path.Join("scaffold/for", p.target, dir, name)
		if _, err := fs.Stat(templates.FS, own); err == nil {
			return own
		}
	}
	return path.Join("scaffold", k.name, name)
}
