package gen

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/version"
)

// tendSDKModule returns what the user's files import, in a module whose generated code uses
// the SDK. Only a switch changes them, or takes away the runtime that they had.
func (p *Plan) tendSDKModule(s sdk, root string, opts Options) (imported []string, _ error) {
	var generated, mixed []string
	for _, dir := range p.outputs {
		if _, pkg, err := p.goPackageAt(dir); err == nil {
			generated = append(generated, pkg)
		}
	}
	for _, name := range goFilesOf(root) {
		src, err := p.Read(name)
		if err != nil || isMarked(src) || !bytes.Contains(src, []byte(version.Module)) && !bytes.Contains(src, []byte(s.importPath)) {
			delete(p.seen, name)
			continue
		}
		// A file that is being written may not parse. What does of its imports still counts.
		moved, err := s.adopt(name, src)
		behind := err == nil && !bytes.Equal(moved, src)
		if behind && opts.SwitchToSDK {
			p.Edit(name, moved)
			src = moved
		}
		specs, _ := goImports(name, src)
		for _, spec := range specs {
			imported = append(imported, pathOf(spec))
			if behind && slices.Contains(generated, pathOf(spec)) {
				mixed = append(mixed, name)
			}
		}
	}
	if opts.SwitchToSDK {
		return imported, p.dropOwnRuntime(root)
	}
	if len(mixed) > 0 {
		s.noteMixed(opts.Notes, root, mixed[0])
	}
	if goLinked(root) {
		return imported, p.AddRuntime(Go, root)
	}
	return imported, nil
}

// noteMixed tells of a file that cannot compile, since the types of two runtimes differ.
func (s sdk) noteMixed(notes io.Writer, root, file string) {
	remedy := fmt.Sprintf("import %s in place of %s/runtime", s.importPath, version.Module)
	if m, err := manifest.Load(filepath.Join(root, manifest.FileName)); err == nil && isSDK(m.Runtime) {
		remedy += ", or have `pluginart init --sdk` do that throughout the module"
	}
	_, _ = fmt.Fprintf(notes, "warning: %s imports another runtime than the generated code that it uses; %s\n", Display(file), remedy)
}

// goFilesOf lists a module's Go files, by the go command's rules for "./...".
func goFilesOf(root string) (names []string) {
	_ = fs.WalkDir(os.DirFS(root), ".", func(name string, entry fs.DirEntry, err error) error { // What cannot be read cannot be built.
		full := filepath.Join(root, name)
		switch {
		case err != nil || name == ".":
		case entry.IsDir():
			_, notNested := os.Stat(filepath.Join(full, "go.mod"))
			if notNested == nil || strings.ContainsAny(entry.Name()[:1], "._") || slices.Contains([]string{"vendor", "testdata", "node_modules"}, entry.Name()) {
				return fs.SkipDir
			}
		case path.Ext(name) == ".go" && entry.Type().IsRegular():
			names = append(names, full)
		}
		return nil
	})
	return names
}

// dropOwnRuntime takes pluginart's module out of a go.mod, unless a tool or a library needs it there.
func (p *Plan) dropOwnRuntime(root string) error {
	mod, err := p.goMod(root)
	if err != nil {
		return err
	}
	direct := slices.ContainsFunc(mod.Require, func(r *modfile.Require) bool { return r.Mod.Path == version.Module && !r.Indirect })
	if !replacesWithCopy(mod) && (!direct || isTool(mod)) {
		return nil
	}
	for _, r := range slices.Clone(mod.Replace) {
		if r.Old.Path == version.Module {
			err = errors.Join(err, mod.DropReplace(r.Old.Path, r.Old.Version))
		}
	}
	if err = errors.Join(err, mod.DropRequire(version.Module)); err != nil {
		return err
	}
	return p.editGoMod(root, mod, nil, debug.Module{})
}
