package manifest

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/discover"
)

// discoverKeys are a binary's, less those that can only be about one program.
func discoverKeys() map[string]pluginKey {
	keys := maps.Clone(pluginKeys)
	maps.DeleteFunc(keys, func(_ string, k pluginKey) bool { return k.types != nil && !slices.Contains(k.types, TypeBinary) })
	for _, name := range []string{"name", "type", "build", "sha256"} {
		keys[name] = pluginKey{read: func(_ *Plugin, v value) {
			v.fail("this key is about one program: list that under [[plugins]]")
		}}
	}
	keys["path"] = pluginKey{read: func(p *Plugin, v value) {
		if p.Path = v.word(); strings.HasPrefix(p.Path, "~/") {
			v.resolve(p.Path) // It says why not.
		} else if err := discover.Check(p.Path); err != nil && p.Path != "" {
			v.fail("%v", err)
		}
	}}
	return keys
}

func (m *Manifest) readDiscover(list value, defaults map[string]value) {
	for _, entry := range list.entries() {
		p := Defaults()
		p.Type, p.Optional = TypeBinary, true
		readPlugin(&p, entry, defaults, discoverKeys())
		if _, ok := entry.table()["path"]; !ok {
			entry.doc.report(p.Pos.Line, "there is nothing to discover: add `path = \"plugins/*\"`")
		}
		m.Discover = append(m.Discover, p)
	}
}

// AllPlugins returns the listed plugins, and then those that are discovered now. A match
// is left out if an earlier plugin has its name or its path.
func (m *Manifest) AllPlugins() ([]Plugin, error) {
	all := slices.Clone(m.Plugins)
	for _, p := range m.Discover {
		programs, err := discover.Find(m.Dir, p.Path)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.Pos, err)
		}
		for _, found := range programs {
			if !slices.ContainsFunc(all, func(other Plugin) bool { return other.Name == found.Name || other.Path == found.Path }) {
				p.Name, p.Path = found.Name, found.Path
				all = append(all, p)
			}
		}
	}
	return all, nil
}
