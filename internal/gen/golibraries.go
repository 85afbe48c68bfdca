package gen

import (
	_ "embed"
	"encoding/json"
	"errors"
	goversion "go/version"
	"maps"
	"slices"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"
	"golang.org/x/mod/semver"
)

// goFloors has versions older than ours with which the runtime also works, so
// that an application which has one may keep it. A test builds with them.
var goFloors = map[string]string{
	"golang.org/x/sync": "v0.1.0",
	"golang.org/x/sys":  "v0.49.0",
}

// libraryFacts is what the runtime's own imports do not tell, and the go command
// could only with a network. `make generate` records it.
type libraryFacts struct {
	// Imports has, for a library's package, the other modules that it builds on.
	Imports map[string][]string
	// Requires has what each library's go.mod asks of the modules in ours.
	Requires map[string]map[string]string
}

//go:embed golibraries.json
var libraryFactsJSON []byte

// goNeeds is what a go.mod must have for a part of the runtime to build.
type goNeeds struct {
	goVersion string
	libraries map[string]*library // by module path
	// others are not imported, but a library's go.mod may ask for more than a project has.
	others map[string]*library
}

type library struct {
	version  string // ours, whose checksums we have
	floor    string // the oldest that will do; empty if only other libraries care
	direct   bool
	requires map[string]string
}

func (r *goRuntime) needs() (*goNeeds, error) {
	own, err := ownGoMod()
	var facts libraryFacts
	if err = errors.Join(err, json.Unmarshal(libraryFactsJSON, &facts)); err != nil {
		return nil, err
	}
	n := &goNeeds{goVersion: own.Go.Version, libraries: map[string]*library{}, others: map[string]*library{}}
	for _, r := range own.Require {
		n.others[r.Mod.Path] = &library{version: r.Mod.Version, requires: facts.Requires[r.Mod.Path]}
	}
	add := func(name string) *library {
		n.libraries[name] = n.others[name]
		return n.libraries[name]
	}
	for _, pkg := range r.imports {
		name := provider(own, pkg)
		if name == "" {
			continue
		}
		lib := add(name)
		if lib.direct, lib.floor = true, goFloors[name]; lib.floor == "" {
			lib.floor = lib.version
		}
		for _, other := range facts.Imports[pkg] {
			add(other)
		}
	}
	return n, nil
}

// provider returns the required module that has a package, or "".
func provider(mod *modfile.File, pkg string) (name string) {
	for _, r := range mod.Require {
		if hasPathPrefix(pkg, r.Mod.Path) && len(r.Mod.Path) > len(name) {
			name = r.Mod.Path
		}
	}
	return name
}

// raiseGoLine reports whether it had to.
func (n *goNeeds) raiseGoLine(mod *modfile.File) (bool, error) {
	if mod.Go != nil && goversion.Compare("go"+mod.Go.Version, "go"+n.goVersion) >= 0 {
		return false, nil
	}
	if mod.Toolchain != nil && mod.Toolchain.Name != "default" && goversion.Compare(mod.Toolchain.Name, "go"+n.goVersion) <= 0 {
		mod.DropToolchainStmt() // As the go command does.
	}
	return true, mod.AddGoStmt(n.goVersion)
}

// lacking returns the libraries that mod does not require, or requires at a version
// too old for the runtime or for another library that is returned.
func (n *goNeeds) lacking(mod *modfile.File) (lacks []module.Version) {
	take := map[string]*library{}
	var need func(name, least string)
	need = func(name, least string) {
		lib, have := n.libraries[name], required(mod, name)
		if lib == nil && have != "" {
			lib = n.others[name]
		}
		if lib == nil || take[name] != nil || have != "" && semver.Compare(have, least) >= 0 {
			return
		}
		take[name] = lib
		for other, least := range lib.requires {
			need(other, least)
		}
	}
	for name, lib := range n.libraries {
		need(name, lib.floor)
	}
	for _, name := range slices.Sorted(maps.Keys(take)) {
		lacks = append(lacks, module.Version{Path: name, Version: take[name].version})
	}
	return lacks
}
