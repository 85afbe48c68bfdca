package gen

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/pluginart/pluginart/internal/flatc"
	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/schema"
)

// Options says how to use flatc, and what to do about a missing runtime.
type Options struct {
	Flatc        string    // its path; empty to look for it
	RequireFlatc bool      // fail rather than skip the comparison with it
	AddRuntime   bool      // give the runtime to each project that gets code and lacks it
	SwitchToSDK  bool      // point the user's own Go files at the SDK too, and drop pluginart from go.mod
	Notes        io.Writer // gets warnings, and a line if the comparison is skipped
}

// Project plans all that a manifest generates, and the removal of what it no longer does.
func Project(ctx context.Context, m *manifest.Manifest, opts Options) (*Plan, error) {
	manifestPath := filepath.Join(m.Dir, filepath.Base(m.Path))
	recorded, err := readRecord(recordPath(manifestPath))
	if err != nil {
		return nil, err
	}
	if len(m.Contracts) == 0 && m.Runtime.Dir == "" && recorded == nil {
		return nil, fmt.Errorf("%s has no [[contracts]] to generate", m.Path)
	}
	p := &Plan{recorded: recorded}
	if err := p.addContracts(ctx, m.Contracts, m.Runtime, opts); err != nil {
		return nil, err
	}
	linked, err := p.addLinks(m.Contracts, m.Runtime, m.Dir, opts)
	if err != nil {
		return nil, err
	}
	for _, lang := range Languages {
		if lang == Go && isSDK(m.Runtime) || slices.Contains(linked, lang) {
			continue
		}
		if p.hasRuntime(lang, m.Dir) {
			if err := p.AddRuntime(lang, m.Dir); err != nil {
				return nil, err
			}
		} else if lang.linkHint != nil && hasNewOutput(lang, m.Contracts) { // Once only: the runtime may be installed otherwise.
			_, _ = fmt.Fprintf(opts.Notes, "note: the %s code needs the runtime; for a copy, %s\n", lang.Name, lang.linkHint(m.Dir))
		}
	}
	p.Record(manifestPath)
	return p, nil
}

func hasNewOutput(lang *Language, contracts []manifest.Contract) bool {
	return slices.ContainsFunc(contracts, func(c manifest.Contract) bool {
		dir := *lang.Folder(&c)
		_, err := os.Stat(dir)
		return dir != "" && err != nil
	})
}

// Contract plans one contract that is in no manifest. Its folders must be absolute.
// Its Go code imports the runtime from where rt says, or else the nearest manifest.
func Contract(ctx context.Context, c manifest.Contract, rt manifest.Runtime, opts Options) (*Plan, error) {
	p := new(Plan)
	if dir, ok := fspath.Upwards(c.Go, manifest.FileName); c.Go != "" && ok && !isSDK(rt) {
		// What is wrong with that manifest is for the commands that use it to say.
		if m, err := manifest.Load(filepath.Join(dir, manifest.FileName)); err == nil && isSDK(m.Runtime) {
			if s, err := p.findSDK(m.Runtime); err == nil {
				rt.Import = s.importPath
			}
		}
	}
	if err := p.addContracts(ctx, []manifest.Contract{c}, rt, opts); err != nil {
		return p, err
	}
	_, err := p.addLinks([]manifest.Contract{c}, rt, "", opts)
	return p, err
}

// Load reads a contract's schema.
func Load(c manifest.Contract) (*idl.Result, error) {
	var opts idl.Options
	for _, dir := range c.Include {
		opts.Includes = append(opts.Includes, Display(dir))
	}
	res, err := idl.Load(Display(c.Schema), opts)
	if _, located := errors.AsType[idl.Errors](err); err != nil && !located && c.Pos.File != "" {
		err = fmt.Errorf("%s: %w", c.Pos, err)
	}
	return res, err
}

// Validate reports what generating the contracts would, short of running flatc
// and looking at the output folders.
func Validate(contracts []manifest.Contract, notes io.Writer) error {
	_, err := new(Plan).addOwnOutputs(contracts, notes)
	return err
}

// Current reports whether a contract's schema is valid and its code is as
// generating would leave it, stock output and the runtime aside.
func Current(c manifest.Contract, rt manifest.Runtime) bool {
	p := new(Plan)
	if _, err := p.addOwnOutputs([]manifest.Contract{c}, io.Discard); err != nil {
		return false
	}
	if isSDK(rt) {
		if s, err := p.findSDK(rt); err != nil || p.adoptPlanned(s) != nil {
			return false
		}
	}
	changes, err := p.Changes()
	return err == nil && len(changes) == 0
}

func (p *Plan) addContracts(ctx context.Context, contracts []manifest.Contract, rt manifest.Runtime, opts Options) error {
	schemas, err := p.addOwnOutputs(contracts, opts.Notes)
	if err != nil {
		return err
	}
	compiler, findErr := flatc.Find(opts.Flatc)
	var skipped error
	for i, c := range contracts {
		if err = findErr; err == nil {
			err = compiler.Check(ctx, schemas[i])
		}
		switch {
		case err == nil:
			err = p.addStock(ctx, compiler, schemas[i], c.Flatc)
		case !errors.Is(err, flatc.ErrUnavailable):
		case opts.RequireFlatc:
			err = fmt.Errorf("--require-flatc: %w", err)
		case len(c.Flatc) > 0:
			err = fmt.Errorf("%s: the contract's flatc table needs flatc: %w", c.Pos, err)
		default:
			skipped, err = err, nil
		}
		if err != nil {
			return err
		}
	}
	if skipped != nil {
		_, _ = fmt.Fprintf(opts.Notes, "note: skipped the comparison with flatc: %v\n", skipped)
	}
	if isSDK(rt) {
		return p.UseSDK(rt, goModulesOf(contracts), opts)
	}
	return p.tendGoModules(goModulesOf(contracts), opts)
}

// addOwnOutputs goes on past a bad contract, to report all mistakes at once.
func (p *Plan) addOwnOutputs(contracts []manifest.Contract, notes io.Writer) ([]*idl.Result, error) {
	var errs []error
	schemas := make([]*idl.Result, len(contracts))
	for i, c := range contracts {
		var err error
		if schemas[i], err = Load(c); err != nil {
			errs = append(errs, err)
			continue
		}
		for _, warning := range schemas[i].Warnings {
			_, _ = fmt.Fprintln(notes, "warning:", warning)
		}
		for _, lang := range Languages {
			if dir := *lang.Folder(&c); dir != "" {
				_, err := p.AddCode(lang, schemas[i].Schema, Output{Dir: dir, Source: filepath.Base(c.Schema)})
				errs = append(errs, err)
			}
		}
	}
	return schemas, errors.Join(errs...)
}

// AddCode plans a schema's code in one language, and returns it.
func (p *Plan) AddCode(lang *Language, s *schema.Schema, out Output) (map[string][]byte, error) {
	files, err := lang.Generate(s, out)
	if err != nil {
		return nil, fmt.Errorf("generate %s from %s: %w", lang.Name, out.Source, err)
	}
	p.addAll(out.Dir, files)
	p.outputs = append(p.outputs, out.Dir)
	return files, nil
}

func (p *Plan) addStock(ctx context.Context, compiler *flatc.Compiler, res *idl.Result, folders map[string]string) error {
	for _, lang := range slices.Sorted(maps.Keys(folders)) {
		files, err := compiler.Emit(ctx, res, lang)
		if err != nil {
			return err
		}
		if _, importPath, err := p.goPackageAt(folders[lang]); lang == Go.Name && err == nil {
			qualifyStockGo(files, importPath)
		}
		p.addAll(folders[lang], files)
	}
	return nil
}
