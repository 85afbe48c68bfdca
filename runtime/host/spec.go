package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/manifest"
)

// Spec describes a plugin, as an entry of a manifest does; docs/manifest.md gives
// each setting's meaning. A zero field has the manifest's default.
type Spec struct {
	Name string

	// Path is the program. A relative path starts from Dir, and a name with no
	// slash is looked up on PATH.
	Path string
	Args []string
	// Dir is the program's working folder. The default is the host's.
	Dir     string
	Env     map[string]string
	PassEnv []string
	// Stdin is the program's standard input. The default is none.
	Stdin *os.File
	// Transport is "auto", "socket" or "stdio".
	Transport string
	SHA256    string
	// Sandbox confines the program. The default is all of the host's rights.
	Sandbox *Sandbox
	// Memory limits the program, in bytes.
	Memory int64

	// Container, in place of Path, runs an image. Args, Env and PassEnv apply to it.
	Container *Container
	// Remote, in place of Path, connects to servers. Instances and MaxRestarts do not apply to it.
	Remote *Remote
	// Connect, in place of Path, opens a stream to a plugin that the host does not
	// start. It is called again for each restart.
	Connect func(context.Context) (io.ReadWriteCloser, error)

	// Config holds values that encode as JSON. The host keeps it, so it must not change.
	Config       map[string]any
	ContractHash string
	// Compatibility is "exact" or "compatible".
	Compatibility string
	Calls         []string
	// Services names the host's services that it may call. Nil is all, and an empty list none.
	Services []string

	// Optional keeps a failed start from failing [New] or a reload, and from being tried again.
	Optional bool

	Lazy            bool
	Instances       int
	IdleTimeout     time.Duration
	StartupTimeout  time.Duration
	ShutdownTimeout time.Duration
	// HealthInterval is negative for no health checks.
	HealthInterval time.Duration
	// MaxRestarts is negative for no restarts.
	MaxRestarts       int
	RestartBackoffMax time.Duration
	MaxMessageBytes   int
	MaxCalls          int
	ConfigLifetime    time.Duration

	// installed is set for a manifest's entry with a source, whose Path is then the folder of its package.
	installed *installed.Plugin
}

// ReadManifest returns a manifest's plugins, to pick from or change before [New].
func ReadManifest(path string) ([]Spec, error) {
	m, err := manifest.Load(path)
	if err != nil {
		return nil, err
	}
	return specsOf(m)
}

// absoluteManifest returns a path that stays good if the host changes folder.
func absoluteManifest(m *manifest.Manifest) string {
	return filepath.Join(m.Dir, filepath.Base(m.Path))
}

func specsOf(m *manifest.Manifest) ([]Spec, error) {
	plugins, err := m.AllPlugins()
	if err != nil {
		return nil, err
	}
	specs := make([]Spec, len(plugins))
	packages := installed.Resolve(m)
	for i, p := range plugins {
		specs[i] = Spec{
			Name: p.Name, Path: p.Path, Args: p.Args, Dir: cmp.Or(p.Dir, m.Dir), Env: p.Env, PassEnv: p.PassEnv,
			Transport: p.Transport, SHA256: p.SHA256, Container: containerOf(&p), Remote: remoteOf(&p),
			Config: p.Config, ContractHash: p.ContractHash, Compatibility: p.Compatibility, Calls: p.Calls,
			Services: p.Services, Optional: p.Optional, Lazy: p.Lazy, Instances: p.Instances, IdleTimeout: p.IdleTimeout,
			StartupTimeout: p.StartupTimeout, ShutdownTimeout: p.ShutdownTimeout,
			HealthInterval: cmp.Or(p.HealthInterval, -1), MaxRestarts: cmp.Or(p.MaxRestarts, -1),
			RestartBackoffMax: p.RestartBackoffMax, MaxMessageBytes: p.MaxMessageBytes,
			MaxCalls: p.MaxCalls, ConfigLifetime: p.ConfigLifetime,
		}
		if p.Type != manifest.TypeDocker {
			specs[i].Sandbox, specs[i].Memory = (*Sandbox)(p.Sandbox), p.Resources.Memory
		}
		if pkg := packages[p.Name]; pkg != nil {
			specs[i].Path, specs[i].installed = pkg.Dir, pkg
		}
	}
	return specs, nil
}

// resolve returns a checked copy with the defaults filled in and absolute paths.
func (s Spec) resolve() (*Spec, error) {
	d := manifest.Defaults()
	s.Transport = cmp.Or(s.Transport, d.Transport)
	s.Compatibility = cmp.Or(s.Compatibility, d.Compatibility)
	s.Instances = cmp.Or(s.Instances, d.Instances)
	s.StartupTimeout = cmp.Or(s.StartupTimeout, d.StartupTimeout)
	s.ShutdownTimeout = cmp.Or(s.ShutdownTimeout, d.ShutdownTimeout)
	s.HealthInterval = cmp.Or(s.HealthInterval, d.HealthInterval)
	s.MaxRestarts = cmp.Or(s.MaxRestarts, d.MaxRestarts)
	s.RestartBackoffMax = cmp.Or(s.RestartBackoffMax, d.RestartBackoffMax)
	s.MaxMessageBytes = cmp.Or(s.MaxMessageBytes, d.MaxMessageBytes)
	s.MaxCalls = cmp.Or(s.MaxCalls, d.MaxCalls)
	s.ConfigLifetime = cmp.Or(s.ConfigLifetime, d.ConfigLifetime)
	s.SHA256 = bareDigest(s.SHA256)
	if s.ContractHash != "" {
		s.ContractHash = "sha256:" + bareDigest(s.ContractHash)
	}
	s.Args, s.PassEnv, s.Calls = slices.Clone(s.Args), slices.Clone(s.PassEnv), slices.Clone(s.Calls)
	s.Env, s.Config, s.Services = maps.Clone(s.Env), maps.Clone(s.Config), slices.Clone(s.Services)

	err := s.check()
	if err == nil {
		s.Dir, err = fspath.Abs(s.Dir)
	}
	if err == nil {
		err = s.resolveLimits()
	}
	if err == nil && s.Container != nil {
		s.Container, err = s.Container.resolve(s.Dir)
	}
	if err == nil && s.Remote != nil {
		s.Remote, err = s.Remote.resolve(s.Dir)
	}
	if err != nil {
		return nil, fmt.Errorf("plugin %q: %w", s.Name, err)
	}
	if filepath.Base(s.Path) != s.Path {
		s.Path = within(s.Dir, s.Path)
	}
	return &s, nil
}

// within returns a relative path as one that starts from dir. It leaves "" alone.
func within(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return fspath.Join(dir, path)
}

func bareDigest(text string) string {
	return cmp.Or(strings.TrimPrefix(strings.ToLower(text), "sha256:"), text)
}

var (
	namePattern   = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
	digestPattern = regexp.MustCompile(`^((sha256:)?[0-9a-f]{64})?$`)
)

func (s *Spec) check() error {
	sources := slices.DeleteFunc([]bool{s.Path != "", s.Container != nil, s.Remote != nil, s.Connect != nil}, func(set bool) bool { return !set })
	switch {
	case !namePattern.MatchString(s.Name):
		return errors.New("Spec.Name must be up to 64 letters, digits, dots, dashes and underscores, and begin with a letter or digit")
	case len(sources) != 1:
		return errors.New("set either Spec.Path or Spec.Connect, Spec.Container or Spec.Remote")
	case s.Path == "" && s.SHA256 != "":
		return errors.New("Spec.SHA256 pins a program, so it needs Spec.Path")
	case !slices.Contains([]string{manifest.TransportAuto, manifest.TransportSocket, manifest.TransportStdio}, s.Transport):
		return fmt.Errorf(`Spec.Transport is %q; expected "auto", "socket" or "stdio"`, s.Transport)
	case s.Compatibility != manifest.Exact && s.Compatibility != manifest.Compatible:
		return fmt.Errorf(`Spec.Compatibility is %q; expected "exact" or "compatible"`, s.Compatibility)
	case !digestPattern.MatchString(s.SHA256) || !digestPattern.MatchString(s.ContractHash):
		return errors.New("Spec.SHA256 and Spec.ContractHash must have 64 hex digits")
	case min(s.Instances, s.MaxMessageBytes, s.MaxCalls) < 0,
		min(s.IdleTimeout, s.StartupTimeout, s.ShutdownTimeout, s.RestartBackoffMax, s.ConfigLifetime) < 0:
		return errors.New("only Spec.HealthInterval and Spec.MaxRestarts may be negative")
	}
	for name := range s.Env {
		if name == "" || strings.Contains(name, "=") {
			return fmt.Errorf("Spec.Env has %q, which is not the name of a variable", name)
		}
	}
	return nil
}

// same reports whether two specs ask for the same thing. Functions cannot be
// compared, so a new Connect does not count as a change.
func (s Spec) same(other Spec) bool {
	s.Connect, other.Connect = nil, nil
	return reflect.DeepEqual(s, other)
}

func (s *Spec) mayCall(service string) bool {
	return s.Services == nil || slices.Contains(s.Services, service)
}

func (s *Spec) compatible() bool { return s.Compatibility == manifest.Compatible }
