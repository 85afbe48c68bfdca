// Package pack builds a plugin into packages that need nothing of its project.
package pack

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/project"
	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/hosttrace"
	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/repository"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// Options says what to package, and where to.
type Options struct {
	Version   string
	Out       string
	Platforms []string              // this machine's, if empty
	Key       *repository.SecretKey // nil for no signature
	Output    io.Writer             // of the builds
	Logger    *slog.Logger
}

// packer is the packaging of one plugin.
type packer struct {
	Options
	manifest *manifest.Manifest
	plugin   *manifest.Plugin
	temp     string
}

// stage is a folder with one platform's files, and how to run them.
type stage struct {
	dir, platform string
	program       string
	args          []string
	interpreter   *installed.Interpreter
}

// builder fills a stage for its platform, which it changes to installed.Anywhere if the files suit all.
type builder func(context.Context, *stage) error

// Package builds a plugin of the manifest and adds it to the repository opts.Out.
func Package(ctx context.Context, m *manifest.Manifest, name string, opts Options) (_ []repository.Item, err error) {
	p := &packer{Options: opts, manifest: m}
	if p.plugin, err = m.Plugin(name); err != nil {
		return nil, err
	}
	if p.plugin.Type != manifest.TypeBinary {
		return nil, fmt.Errorf("%s: %s has no path, and only a program can be packaged", p.plugin.Pos, name)
	}
	p.noteDifferences(ctx)
	if p.temp, err = os.MkdirTemp("", "pluginart-"); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(p.temp)) }()
	here, stages, err := p.stages(ctx)
	if err != nil {
		return nil, err
	}
	for _, arg := range here.args {
		if filepath.IsLocal(arg) && exists(filepath.Join(m.Dir, arg)) {
			p.Logger.WarnContext(ctx, "args names a file of the project, which the package does not hold", "file", arg)
		}
	}
	description, err := p.describe(ctx, here)
	if err != nil {
		return nil, err
	}
	return p.publish(ctx, description, stages)
}

// noteDifferences says how users will run the plugin otherwise than its author does.
func (p *packer) noteDifferences(ctx context.Context) {
	e := p.plugin
	var left []string
	for key, set := range map[string]bool{
		"env": len(e.Env) > 0, "config": len(e.Config) > 0, "calls": len(e.Calls) > 0, "dir": e.Dir != "", "resources": e.Resources != manifest.Resources{},
	} {
		if set {
			left = append(left, key)
		}
	}
	if slices.Sort(left); left != nil {
		p.Logger.InfoContext(ctx, "these are each user's to set, and are not packaged", "keys", strings.Join(left, ","))
	}
	if e.Sandbox == nil {
		p.Logger.InfoContext(ctx, "users will run it in a sandbox, with no files, network or subprocesses; to try that or ask for more, give its entry a sandbox", "entry", e.Pos.String())
	}
}

// stages builds for this machine, which tells what the plugin serves, and for the platforms asked for.
func (p *packer) stages(ctx context.Context) (here *stage, wanted []*stage, err error) {
	build, err := p.builder(ctx)
	if err != nil {
		return nil, nil, err
	}
	if len(p.Platforms) == 0 {
		p.Platforms = []string{installed.Here}
	}
	others := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(p.Platforms))), func(s string) bool { return s == installed.Here })
	// This machine's comes last, so that a build in place leaves a program that runs.
	for i, platform := range append(others, installed.Here) {
		here = &stage{dir: filepath.Join(p.temp, fmt.Sprint(i)), platform: platform}
		if err := os.Mkdir(here.dir, 0o755); err != nil {
			return nil, nil, err
		}
		if err := errors.Join(build(ctx, here), p.addLicences(here), checkNoSecretKey(here.dir)); err != nil {
			return nil, nil, fmt.Errorf("package %s for %s: %w", p.plugin.Name, platform, err)
		}
		if here.platform == installed.Anywhere {
			return here, []*stage{here}, nil
		}
		if slices.Contains(p.Platforms, platform) {
			wanted = append(wanted, here)
		}
	}
	return here, wanted, nil
}

// builder tells the plugin's language from its entry.
func (p *packer) builder(ctx context.Context) (builder, error) {
	switch program := p.tool(); {
	case slices.Contains([]string{"node", "nodejs", "tsx"}, program):
		return p.bundle, p.build(ctx, nil)
	case pythonProgram.MatchString(program), slices.ContainsFunc(p.plugin.Build, isPythonBuild), isPythonScript(p.plugin.Path):
		if err := p.build(ctx, nil); err != nil {
			return nil, err
		}
		return p.python(ctx)
	}
	return p.native, nil
}

// tool returns the name of the program in the entry's path, or "" if that is the project's
// own: a plugin may well be called python, node or go.
func (p *packer) tool() string {
	if goBuild(p.plugin.Build, "") != nil || filepath.Dir(p.plugin.Path) == filepath.Join(p.manifest.Dir, "bin") {
		return ""
	}
	return strings.TrimSuffix(strings.ToLower(filepath.Base(p.plugin.Path)), ".exe")
}

// build runs the plugin's build command, if it has one.
func (p *packer) build(ctx context.Context, env []string) error {
	if len(p.plugin.Build) == 0 {
		return nil
	}
	command, err := project.BuildCommand(ctx, p.manifest.Dir, p.plugin.Build)
	if err == nil {
		err = p.run(ctx, env, command...)
	}
	if err != nil {
		return fmt.Errorf("%s: the build failed: %w", p.plugin.Pos, err)
	}
	return nil
}

func (p *packer) command(ctx context.Context, env []string, command ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Dir, cmd.WaitDelay = fspath.Real(p.manifest.Dir), 5*time.Second
	cmd.Env = append(cmd.Environ(), env...)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	return cmd
}

func (p *packer) run(ctx context.Context, env []string, command ...string) error {
	cmd := p.command(ctx, env, command...)
	cmd.Stdout, cmd.Stderr = p.Output, p.Output
	return cmd.Run()
}

func (p *packer) addLicences(s *stage) error {
	entries, err := os.ReadDir(p.manifest.Dir)
	for _, entry := range entries {
		stem, _, _ := strings.Cut(strings.ToUpper(entry.Name()), ".")
		if stem, _, _ = strings.Cut(stem, "-"); !entry.IsDir() && slices.Contains([]string{"LICENSE", "LICENCE", "COPYING", "NOTICE"}, stem) {
			err = errors.Join(err, copyFile(filepath.Join(p.manifest.Dir, entry.Name()), filepath.Join(s.dir, entry.Name())))
		}
	}
	return err
}

// checkNoSecretKey fails if a stage holds a signing key, as it does if that was made beside a script.
func checkNoSecretKey(dir string) error {
	return fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && repository.IsSecretKey(filepath.Join(dir, name)) {
			return fmt.Errorf("%s is a secret key, which every user would get; move it out of the project", name)
		}
		return err
	})
}

func copyFile(from, to string) error {
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return writeFile(to, data)
}

func writeFile(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o644)
}

// describe starts what was staged, and so also finds what it lacks.
func (p *packer) describe(ctx context.Context, s *stage) (d installed.Description, err error) {
	d = installed.Description{Name: p.plugin.Name, Version: p.Version, Contracts: map[string]string{}}
	s.fill(&d)
	var interpreter string
	if s.interpreter != nil {
		if interpreter, err = s.interpreter.Find(ctx, p.manifest.Dir); err != nil {
			return d, err
		}
	}
	spec := host.Spec{
		Name: d.Name, Dir: p.manifest.Dir, Env: p.plugin.Env, PassEnv: p.plugin.PassEnv, Config: p.plugin.Config,
		Transport: p.plugin.Transport, StartupTimeout: max(p.plugin.StartupTimeout, time.Minute), MaxRestarts: -1,
	}
	spec.Path, spec.Args = d.Command(s.dir, interpreter)
	services, err := p.try(ctx, spec)
	if err != nil {
		return d, err
	}
	for _, service := range services {
		d.Services = append(d.Services, installed.Service{Name: service.Name, ContractHash: service.Contract.Hash})
		d.Contracts[service.Contract.Hash] = service.Contract.Descriptor
	}
	slices.SortFunc(d.Services, func(a, b installed.Service) int { return strings.Compare(a.Name, b.Name) })
	d.Rights, err = p.rights(ctx, services)
	return d, err
}

// try starts a plugin and returns what it serves. The application's services are not
// here, so a start that fails after asking for one says nothing against the package.
func (p *packer) try(ctx context.Context, spec host.Spec) ([]*rpc.ServiceInfo, error) {
	var served atomic.Pointer[[]*rpc.ServiceInfo]
	var calledHost atomic.Bool
	ctx = context.WithValue(ctx, hosttrace.HandshakeKey{}, func(services []*rpc.ServiceInfo) { served.Store(&services) })
	h, err := host.New(ctx, []host.Spec{spec}, host.WithLogger(p.Logger),
		host.WithFallback(rpc.ConnFunc(func(_ context.Context, call *rpc.Call) error {
			calledHost.Store(true)
			return rpc.Errorf(rpc.Unimplemented, "nothing serves %s while a plugin is packaged", call.Method.Service.Name)
		})))
	switch {
	case err == nil:
		return *served.Load(), h.Close()
	case calledHost.Load() && served.Load() != nil && ctx.Err() == nil:
		p.Logger.WarnContext(ctx, "its start needs the host's services, so it was tried no further", "error", err)
		return *served.Load(), nil
	}
	return nil, fmt.Errorf("the packaged plugin does not start: %w", err)
}

func (s *stage) fill(d *installed.Description) {
	d.Program, d.Args, d.Interpreter = s.program, s.args, s.interpreter
}

// rights returns what the author's entry grants, with paths as they are written there.
func (p *packer) rights(ctx context.Context, served []*rpc.ServiceInfo) (r installed.Rights, err error) {
	file, err := manifest.Open(p.manifest.Path)
	if err != nil {
		return r, err
	}
	if box := p.plugin.Sandbox; box != nil {
		table, _ := manifest.Written(file.Text, p.plugin.Name, "sandbox").(map[string]any)
		r.Read, r.Write = manifest.Strings(table["read"]), manifest.Strings(table["write"])
		r.Network, r.Subprocesses = box.Network, box.Subprocesses
	}
	known, err := p.hostServices(served)
	if r.PassEnv, r.Services = p.plugin.PassEnv, p.plugin.Services; r.Services == nil {
		r.Services = known // With no list, it may need any.
		return r, err
	}
	for _, name := range r.Services {
		if len(known) > 0 && !slices.Contains(known, name) {
			p.Logger.WarnContext(ctx, "services names one that is no (host) service of the contracts", "service", name, "known", strings.Join(known, ","))
		}
	}
	return r, nil
}

// hostServices returns the full names of the host's services that the plugin was built to know.
func (p *packer) hostServices(served []*rpc.ServiceInfo) (names []string, err error) {
	var schemas []*schema.Schema
	for _, info := range served {
		s, err := schema.ParseDescriptor([]byte(info.Contract.Descriptor))
		if err != nil {
			return nil, err
		}
		schemas = append(schemas, s)
	}
	for _, c := range p.manifest.Contracts {
		res, err := gen.Load(c)
		if err != nil {
			return nil, err
		}
		schemas = append(schemas, res.Schema)
	}
	for _, s := range schemas {
		for _, service := range s.Services {
			if service.Host && !slices.Contains(names, service.Name) {
				names = append(names, service.Name)
			}
		}
	}
	slices.Sort(names)
	return names, nil
}

func (p *packer) publish(ctx context.Context, d installed.Description, stages []*stage) (items []repository.Item, err error) {
	release := &installed.Release{Version: d.Version, Services: d.Services, Rights: d.Rights, Archives: map[string]installed.Archive{}}
	files := map[string]string{}
	for _, s := range stages {
		s.fill(&d)
		files[s.platform] = s.dir + ".tar.gz"
		if release.Archives[s.platform], err = repository.Pack(s.dir, d, files[s.platform]); err != nil {
			return nil, err
		}
		items = append(items, repository.Item{Name: d.Name, Version: d.Version, Platform: s.platform, Archive: release.Archives[s.platform]})
	}
	return items, repository.Add(ctx, p.Out, d.Name, release, files, p.Key)
}
