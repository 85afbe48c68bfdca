// Package manifest reads and checks pluginart.toml, and adds plugins to it.
package manifest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/suggest"
	"github.com/pluginart/pluginart/internal/textfile"
)

const (
	// FileName is the name that Find looks for.
	FileName = "pluginart.toml"
	// DefaultCacheBytes bounds the host's cache of replies, unless the manifest does.
	DefaultCacheBytes = 64 << 20

	version      = 1
	maxFileBytes = 1 << 20
)

// Manifest is a checked manifest. Its paths are absolute, and each plugin has
// the defaults merged in.
type Manifest struct {
	Path       string // as it was given to Load
	Dir        string // the absolute folder of Path
	Runtime    Runtime
	Contracts  []Contract
	Plugins    []Plugin
	Discover   []Plugin // with no name, and a pattern as Path; see [Manifest.AllPlugins]
	CacheBytes int64    // 0 keeps no replies
	Warnings   []string // about what is allowed but can hardly be meant, each with its line
}

// Pos is a line of a manifest.
type Pos struct {
	File string
	Line int
}

// String returns file:line.
func (p Pos) String() string { return fmt.Sprintf("%s:%d", p.File, p.Line) }

// Runtime says where Go code finds the runtime, if not in pluginart's own module.
// At most one of Dir and Import is set.
type Runtime struct {
	Pos    Pos
	Dir    string // a folder of the user's module, in which generate keeps it
	Import string // the import path of that folder in someone else's SDK
}

// IsImportPath tells an import path from a folder as Go does, by a dot within its first element.
func IsImportPath(s string) bool {
	first, _, _ := strings.Cut(strings.ReplaceAll(s, `\`, "/"), "/")
	return strings.Index(first, ".") > 0
}

// Contract is a schema and the folders to generate into. An empty one is not wanted.
type Contract struct {
	Pos                    Pos
	Schema                 string
	Include                []string
	Go, Python, TypeScript string
	Flatc                  map[string]string // output folder by flatc's name for the language
}

// The values of Plugin.Type.
const (
	TypeBinary    = "binary"
	TypeDocker    = "docker"
	TypeRemote    = "remote"
	TypeInstalled = "installed"
)

// The values of Plugin.Transport.
const (
	TransportAuto   = "auto"
	TransportSocket = "socket"
	TransportStdio  = "stdio"
)

// The values of Plugin.Compatibility.
const (
	Exact      = "exact"
	Compatible = "compatible"
)

// Plugin is one entry of [[plugins]]. docs/manifest.md gives each key's meaning.
type Plugin struct {
	Pos  Pos
	Name string
	Type string

	Path      string // absolute, or a bare name to look up on PATH
	Dir       string // its working folder, or empty for the manifest's
	Build     []string
	Args      []string
	Env       map[string]string
	PassEnv   []string
	Transport string
	SHA256    string // 64 lower-case hex digits, or empty

	Source  string // a URL, or an absolute folder
	Package string // its name there
	Version string // whole or in part, or empty for any
	Key     string // that must have signed it, or empty

	Sandbox   *Sandbox // nil for none
	NoSandbox bool     // it, or [defaults], says sandbox = false

	Image     string
	Engine    []string // a program and its arguments; empty to look for one
	RunArgs   []string
	Network   string
	Resources Resources

	Addresses       []string // each "host:port", or "unix:" and an absolute path
	DialTimeout     time.Duration
	ResolveInterval time.Duration
	TLS             *TLS
	Plaintext       bool

	// Config holds strings, int64s, float64s, bools, and slices and maps of them.
	Config        map[string]any
	ContractHash  string // "sha256:" and 64 lower-case hex digits, or empty
	Compatibility string
	Calls         []string
	Services      []string // the host's that it may call; nil for all

	Optional          bool
	Lazy              bool
	Instances         int
	IdleTimeout       time.Duration // 0: never stopped
	StartupTimeout    time.Duration
	ShutdownTimeout   time.Duration
	HealthInterval    time.Duration // 0: no health checks
	MaxRestarts       int           // 0: never restarted
	RestartBackoffMax time.Duration
	MaxMessageBytes   int
	MaxCalls          int
	ConfigLifetime    time.Duration
}

// Resources limits a container, and Memory also a program. Zero is no limit.
type Resources struct {
	Memory int64 // bytes
	CPUs   float64
}

// TLS names the PEM files of a connection to a remote plugin.
type TLS struct {
	CA, Cert, Key string
	ServerName    string
}

// Defaults returns the settings of a plugin that neither it nor [defaults] changes.
func Defaults() Plugin {
	return Plugin{
		Transport:         TransportAuto,
		Network:           "none",
		DialTimeout:       5 * time.Second,
		ResolveInterval:   5 * time.Second,
		Compatibility:     Exact,
		Instances:         1,
		StartupTimeout:    10 * time.Second,
		ShutdownTimeout:   10 * time.Second,
		HealthInterval:    2 * time.Second,
		MaxRestarts:       5,
		RestartBackoffMax: 30 * time.Second,
		MaxMessageBytes:   64 << 20,
		MaxCalls:          1024,
		ConfigLifetime:    10 * time.Minute,
	}
}

// Plugin returns the plugin of that name, or an error that says which there are.
func (m *Manifest) Plugin(name string) (*Plugin, error) {
	for i := range m.Plugins {
		if m.Plugins[i].Name == name {
			return &m.Plugins[i], nil
		}
	}
	return nil, fmt.Errorf("%s has no plugin %q%s", m.Path, name, hint(name, m.names()))
}

func (m *Manifest) names() []string {
	names := make([]string, len(m.Plugins))
	for i := range m.Plugins {
		names[i] = m.Plugins[i].Name
	}
	return names
}

// hint names the nearest candidate, or else all of them if they are few.
func hint(word string, candidates []string) string {
	if near, ok := suggest.Closest(word, candidates); ok {
		return fmt.Sprintf("; did you mean %q?", near)
	}
	if len(candidates) == 0 || len(candidates) > 8 {
		return ""
	}
	return "; expected " + oneOf(candidates)
}

// NotFoundError is the error of Find. It matches [os.ErrNotExist].
type NotFoundError struct{ Dir string }

// Error names the folder and the remedy.
func (e *NotFoundError) Error() string {
	return fmt.Sprintf("no %s in %s or any folder above it; `pluginart new` and `pluginart init` make one with a project, `pluginart add PATH` for a program, and `pluginart install SOURCE` for a package", FileName, e.Dir)
}

// Unwrap returns [os.ErrNotExist].
func (e *NotFoundError) Unwrap() error { return os.ErrNotExist }

// Find returns the absolute path of the nearest manifest, in dir or above it.
func Find(dir string) (string, error) {
	start, err := fspath.Abs(dir)
	if err != nil {
		return "", err
	}
	if dir, ok := fspath.Upwards(start, FileName); ok {
		return filepath.Join(dir, FileName), nil
	}
	return "", &NotFoundError{Dir: start}
}

// Load reads a manifest. Its error has a line for each mistake, in file order.
func Load(path string) (*Manifest, error) {
	text, err := textfile.Read(path, maxFileBytes)
	if wd, wdErr := os.Getwd(); errors.Is(err, os.ErrNotExist) && wdErr == nil && !filepath.IsAbs(path) {
		err = fmt.Errorf("%w (the working folder is %s)", err, wd)
	}
	if err != nil {
		return nil, fmt.Errorf("read the manifest: %w", err)
	}
	return Parse(path, text)
}

// Parse is Load for a manifest whose text is at hand.
func Parse(path, text string) (*Manifest, error) {
	dir, _ := filepath.Split(path)
	dir, err := fspath.Abs(dir)
	if err != nil {
		return nil, err
	}
	doc := &document{file: path, dir: dir}
	m := &Manifest{Path: path, Dir: dir, CacheBytes: DefaultCacheBytes}
	if root, ok := doc.parse(text); ok {
		m.read(root)
	}
	if err := doc.err(); err != nil {
		return nil, err
	}
	m.Warnings = doc.warnings()
	return m, nil
}
