package manifest

import (
	"regexp"
	"slices"
	"strings"
)

func (m *Manifest) read(root value) {
	top := root.table()
	if v, ok := top["version"]; !ok {
		root.doc.report(1, "the manifest has no version: put `version = %d` on its first line", version)
	} else if n, ok := v.data.(int64); ok && n > version {
		// The other keys may mean something else there.
		v.fail("this pluginart reads version %d, not %d: upgrade pluginart", version, n)
		return
	} else if n != version {
		v.want("the number 1")
	}
	defaults := map[string]value{}
	readers := map[string]func(value){
		"version":   func(v value) { v.declare(shape{"const": version}) },
		"runtime":   m.readRuntime,
		"contracts": m.readContracts,
		"cache": func(v value) {
			v.fields(map[string]func(value){"max_bytes": func(v value) { m.CacheBytes = v.size(0, 1<<40) }})
		},
		"defaults": func(v value) { defaults = readDefaults(v) },
		"discover": func(v value) { m.readDiscover(v, defaults) },
		"plugins":  func(v value) { m.readPlugins(v, defaults) }, // Keys are read in alphabetical order.
	}
	for name := range top {
		if _, ok := pluginKeys[name]; ok && readers[name] == nil {
			readers[name] = func(v value) { v.fail("this key belongs under [[plugins]] or [defaults]") }
		}
	}
	root.fields(readers)
}

func (m *Manifest) readRuntime(v value) {
	v.fields(map[string]func(value){"go": func(v value) {
		m.Runtime.Pos = v.pos()
		if where := v.word(); IsImportPath(where) {
			m.Runtime.Import = where
		} else {
			m.Runtime.Dir = v.resolve(where)
		}
	}})
}

var languagePattern = regexp.MustCompile(`^[a-z][a-z0-9-]*$`)

func (m *Manifest) readContracts(list value) {
	type output struct{ language, dir string }
	taken := map[output]int{}
	outputDir := func(v value) string {
		out := output{v.key, v.path()}
		if line, ok := taken[out]; ok && out.dir != "" {
			v.fail("line %d generates into the same folder; each contract needs its own", line)
		}
		taken[out] = v.place.line
		return out.dir
	}
	for _, entry := range list.entries() {
		c := Contract{Pos: entry.pos()}
		if _, ok := entry.table()["schema"]; !ok {
			entry.doc.report(c.Pos.Line, "the contract has no schema: add `schema = \"FILE.fbs\"`")
		}
		entry.fields(map[string]func(value){
			"schema":     func(v value) { c.Schema = v.path() },
			"include":    func(v value) { c.Include = v.each(value.path) },
			"go":         func(v value) { c.Go = outputDir(v) },
			"python":     func(v value) { c.Python = outputDir(v) },
			"typescript": func(v value) { c.TypeScript = outputDir(v) },
			"flatc":      func(v value) { c.Flatc = readFlatc(v) },
		})
		m.Contracts = append(m.Contracts, c)
	}
}

func readFlatc(v value) map[string]string {
	dirs := map[string]string{}
	table := v.table()
	for _, language := range sortedKeys(table) {
		if !languagePattern.MatchString(language) {
			table[language].fail("expected flatc's name for a language, such as cpp or rust")
		}
		dirs[language] = table[language].path()
	}
	return dirs
}

// readDefaults checks [defaults] once, and returns the keys that are sound.
func readDefaults(v value) map[string]value {
	sound := map[string]value{}
	readers := map[string]func(value){}
	for name, k := range pluginKeys {
		readers[name] = func(v value) {
			if k.own {
				v.fail("this key cannot have a default: set it for each plugin")
				return
			}
			before := len(v.doc.problems)
			if k.read(new(Plugin), v); len(v.doc.problems) == before {
				sound[name] = v
			}
		}
	}
	v.fields(readers)
	return sound
}

func (m *Manifest) readPlugins(list value, defaults map[string]value) {
	entries := list.entries()
	lines := map[string]int{}
	for _, entry := range entries {
		p := Defaults()
		p.Type = readType(entry, entry.table())
		readPlugin(&p, entry, defaults, pluginKeys)
		if name, ok := entry.table()["name"]; !ok {
			entry.doc.report(p.Pos.Line, "the plugin has no name: add `name = \"NAME\"`")
		} else if line, ok := lines[p.Name]; ok && p.Name != "" {
			name.fail("a plugin on line %d is already named %q", line, p.Name)
		} else {
			lines[p.Name] = name.place.line
		}
		m.Plugins = append(m.Plugins, p)
	}
	names := m.names()
	for i, entry := range entries {
		for _, callee := range m.Plugins[i].Calls {
			if _, ok := lines[callee]; !ok && callee != "" && m.Discover == nil && len(entry.doc.problems) <= maxProblems {
				entry.table()["calls"].fail("no plugin is named %q%s", callee, hint(callee, names))
			}
		}
	}
}

// readPlugin reads keys into p, whose type is set.
func readPlugin(p *Plugin, entry value, defaults map[string]value, keys map[string]pluginKey) {
	own := entry.table()
	p.Pos = entry.pos()
	readers := map[string]func(value){}
	for name, k := range keys {
		applies := p.Type == "" || k.types == nil || slices.Contains(k.types, p.Type)
		if v, ok := defaults[name]; ok && applies {
			k.read(p, v)
		}
		readers[name] = func(v value) {
			if !applies {
				v.fail("this key is for %s plugins, and this is %s plugin", listed(k.types), withArticle(p.Type))
				return
			}
			k.read(p, v)
		}
	}
	entry.fields(readers)
	if p.Type == TypeRemote {
		checkRemote(p, own)
	}
	if p.Type == TypeInstalled {
		completeInstalled(p)
	}
	if slices.Contains(programs, p.Type) {
		checkProgramResources(p, own)
	}
}

func listed(words []string) string {
	return strings.Replace(strings.Join(words, " and "), " and ", ", ", max(0, len(words)-2))
}

func withArticle(kind string) string {
	if kind == TypeInstalled {
		return "an " + kind
	}
	return "a " + kind
}

// sourceKeys gives the key that says where a plugin of each type is.
var sourceKeys = map[string]string{TypeBinary: "path", TypeDocker: "image", TypeRemote: "address", TypeInstalled: "source"}

// readType returns the stated or inferred type, or "" after a mistake.
func readType(entry value, own map[string]value) string {
	var found []string
	for _, kind := range sortedKeys(sourceKeys) {
		if _, ok := own[sourceKeys[kind]]; ok {
			found = append(found, kind)
		}
	}
	if v, ok := own["type"]; ok {
		kind := v.choice(sortedKeys(sourceKeys)...)
		if kind != "" && !slices.Contains(found, kind) {
			v.fail("%s plugin needs the key %q", withArticle(kind), sourceKeys[kind])
		}
		return kind
	}
	switch len(found) {
	case 0:
		entry.doc.report(entry.place.line, `the plugin needs one of "path", "image" and "address", or a "source" to install from`)
	case 1:
		return found[0]
	default:
		own[sourceKeys[found[1]]].fail("the plugin also has %q; keep one of them", sourceKeys[found[0]])
	}
	return ""
}

func checkRemote(p *Plugin, own map[string]value) {
	plaintext, ownPlaintext := own["plaintext"]
	_, ownTLS := own["tls"]
	switch {
	case p.TLS == nil || !p.Plaintext:
	case ownTLS && ownPlaintext:
		plaintext.fail(`the plugin also has "tls"; keep one of them`)
	case ownPlaintext:
		p.TLS = nil
	default:
		p.Plaintext = false
	}
	for _, address := range p.Addresses {
		if p.TLS == nil && !p.Plaintext && address != "" && !IsLocalAddress(address) {
			own["address"].fail("%s is not on this machine: add `tls = { ca, cert, key }`, or `plaintext = true` to go without", address)
		}
	}
}
