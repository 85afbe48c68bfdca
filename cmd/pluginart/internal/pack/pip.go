package pack

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/pluginart/pluginart/internal/installed"
	"github.com/pluginart/pluginart/internal/textfile"
)

const maxListBytes = 16 << 20

// pythonEnvironment is the Python that the author works with.
type pythonEnvironment struct {
	python, version string
	oldest          string   // that the project allows
	pip             []string // the command that installs the dependencies, or nil if there are none
}

var (
	requirementLine = regexp.MustCompile(`(?m)^\s*[^#\s]`)
	ownRuntime      = regexp.MustCompile(`(?i)^\s*pluginart[-_.]runtime([^\w.-]|$)`)
	// The registry's package of this name is another project's.
	namesRuntime = regexp.MustCompile(`(?im)^\s*pluginart([-_.]runtime)?\s*([=<>~!;\[#]|$)`)
)

func (p *packer) pythonEnvironment(ctx context.Context) (env pythonEnvironment, err error) {
	var file struct {
		Project struct {
			RequiresPython string `toml:"requires-python"`
			Dependencies   []string
		}
	}
	text, err := p.readOptional("pyproject.toml")
	if err != nil {
		return env, err
	}
	if _, err := toml.Decode(text, &file); err != nil {
		return env, fmt.Errorf("pyproject.toml: %w", err)
	}
	env.oldest = atLeast(oldestPython, file.Project.RequiresPython)
	if env.python, err = p.findPython(ctx, env.oldest); err != nil {
		return env, err
	}
	version, err := p.command(ctx, nil, env.python, "-I", "-c", `import sys; print("%d.%d" % sys.version_info[:2])`).Output()
	if env.version = strings.TrimSpace(string(version)); err != nil {
		return env, fmt.Errorf("run %s: %w", env.python, err)
	}
	listed, err := p.readOptional("requirements.txt")
	if err != nil {
		return env, err
	}
	wanted := slices.DeleteFunc(file.Project.Dependencies, ownRuntime.MatchString)
	if namesRuntime.MatchString(listed + "\n" + strings.Join(wanted, "\n")) {
		return env, errors.New("the dependencies name pluginart, which in the package index is another project; take it out, since the runtime is the project's own copy")
	}
	if wanted = append([]string{"--"}, wanted...); requirementLine.MatchString(listed) {
		wanted = append([]string{"--requirement", "requirements.txt"}, wanted...)
	}
	if len(wanted) == 1 {
		return env, nil
	}
	if env.pip, err = p.findPip(ctx, env.python); err != nil {
		return env, err
	}
	if !strings.Contains(listed, "--hash") { // Then all is pinned, and pip takes no constraint without one.
		constraints := filepath.Join(p.temp, "constraints.txt")
		wanted, err = append([]string{"--constraint", constraints}, wanted...), writeFile(constraints, p.versionsInUse(ctx, env.python, listed+strings.Join(wanted, "\n")))
	}
	env.pip = append(env.pip, wanted...)
	return env, err
}

func (p *packer) readOptional(name string) (string, error) {
	text, err := textfile.Read(filepath.Join(p.manifest.Dir, name), maxListBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	return text, err
}

func (p *packer) findPython(ctx context.Context, oldest string) (string, error) {
	candidates := []string{filepath.Join(p.manifest.Dir, ".venv", "bin", "python"), filepath.Join(p.manifest.Dir, ".venv", "Scripts", "python.exe")}
	if filepath.IsAbs(p.plugin.Path) && pythonProgram.MatchString(p.tool()) {
		candidates = slices.Insert(candidates, 0, p.plugin.Path)
	}
	if i := slices.IndexFunc(candidates, exists); i >= 0 {
		return candidates[i], nil
	}
	return (&installed.Interpreter{Name: installed.Python, Min: oldest}).Find(ctx, p.manifest.Dir)
}

// findPip returns the start of an install command. An environment that uv made has no pip of its own.
func (p *packer) findPip(ctx context.Context, python string) ([]string, error) {
	for _, pip := range [][]string{{python, "-m", "pip"}, {"python3", "-m", "pip", "--python", python}, {"pip", "--python", python}} {
		if p.command(ctx, nil, append(pip, "--version")...).Run() == nil {
			return append(pip, "install", "--quiet", "--no-compile", "--no-input", "--disable-pip-version-check"), nil
		}
	}
	return nil, errors.New("the plugin has dependencies, and there is no pip to fetch them with; install pip")
}

// versionsInUse pins what the author's environment has, which is what was tested and what any lock file chose.
// What came from a folder or a repository must not be looked up by its name.
func (p *packer) versionsInUse(ctx context.Context, python, declared string) []byte {
	const list = `import importlib.metadata as m, json, sys
declared = sys.stdin.read()
for d in m.distributions() if sys.prefix != sys.base_prefix else ():
    origin = json.loads(d.read_text("direct_url.json") or "{}")
    url, vcs = origin.get("url"), origin.get("vcs_info")
    if not url:
        print(f"{d.name}=={d.version}")
    elif url not in declared:
        url = f"{vcs['vcs']}+{url}@{vcs['commit_id']}" if vcs else url
        print(f"{d.name} @ {url}" + (f"#subdirectory={origin['subdirectory']}" if "subdirectory" in origin else ""))`
	cmd := p.command(ctx, nil, python, "-I", "-X", "utf8", "-c", list)
	cmd.Stdin = strings.NewReader(declared)
	out, _ := cmd.Output() // Without it, pip takes the newest.
	return out
}

var wheelPlatforms = map[string]string{
	"linux/amd64": "x86_64", "linux/arm64": "aarch64",
	"darwin/amd64": "macosx_14_0_x86_64", "darwin/arm64": "macosx_14_0_arm64",
	"windows/amd64": "win_amd64", "windows/arm64": "win_arm64",
}

// crossFlags make pip take the wheels of another platform.
func crossFlags(platform string) ([]string, error) {
	tag, ok := wheelPlatforms[platform]
	if !ok {
		return nil, errors.New("its wheels are not known; package the plugin on that platform")
	}
	if !strings.HasPrefix(platform, "linux/") {
		return []string{"--only-binary=:all:", "--platform=" + tag}, nil
	}
	flags := []string{"--only-binary=:all:"}
	for glibc := 28; glibc >= 5; glibc-- {
		flags = append(flags, fmt.Sprintf("--platform=manylinux_2_%d_%s", glibc, tag))
	}
	return append(flags, "--platform=manylinux2014_"+tag), nil
}

// addDependencies fills the stage's lib, and settles which platforms and Pythons it is for.
func (p *packer) addDependencies(ctx context.Context, env pythonEnvironment, s *stage) (err error) {
	if env.pip == nil {
		s.platform = installed.Anywhere
		return nil
	}
	var flags []string
	if s.platform != installed.Here {
		if flags, err = crossFlags(s.platform); err != nil {
			return err
		}
	}
	lib := filepath.Join(s.dir, "lib")
	_, _ = fmt.Fprintf(p.Output, "fetching dependencies for %s\n", s.platform)
	command := slices.Insert(slices.Clone(env.pip), slices.Index(env.pip, "--"), append(flags, "--target", lib)...)
	if err := p.run(ctx, []string{"PIP_ROOT_USER_ACTION=ignore", "PIP_REQUIRE_VIRTUALENV=0"}, command...); err != nil {
		return fmt.Errorf("pip could not install the dependencies: %w", err)
	}
	// Pip chose for this version of Python. Its scripts name this machine's.
	s.interpreter.Min = env.version
	if err := os.RemoveAll(filepath.Join(lib, "bin")); err != nil {
		return err
	}
	return p.inspectWheels(ctx, env, s, lib)
}

var (
	pureWheel      = regexp.MustCompile(`(?m)^Tag: \S+-none-any\s*$`)
	portableWheel  = regexp.MustCompile(`(?m)^Tag: \S+-(none|abi3)-`)
	systemMarker   = regexp.MustCompile(`(?m)^Requires-Dist: (.*;.*\b(?:sys_platform|platform_system|platform_machine|os_name)\b.*)$`)
	recordedByPath = regexp.MustCompile(`(?m)^(\.\./|.*/direct_url\.json,).*\n`)
)

func (p *packer) inspectWheels(ctx context.Context, env pythonEnvironment, s *stage, lib string) error {
	infos, _ := fs.Glob(os.DirFS(lib), "*.dist-info") // The pattern is sound.
	pure := true
	var conditional []string
	for _, info := range infos {
		read := func(name string) []byte {
			data, _ := os.ReadFile(filepath.Join(lib, info, name))
			return data
		}
		wheel := read("WHEEL")
		if pure = pure && pureWheel.Match(wheel); !portableWheel.Match(wheel) {
			s.interpreter.Max = env.version
		}
		for _, m := range systemMarker.FindAllSubmatch(read("METADATA"), -1) {
			if text := strings.TrimSpace(string(m[1])); !strings.Contains(text, "extra ==") {
				conditional = append(conditional, text)
			}
		}
		// These two name paths of this machine, and perhaps a login.
		err := os.RemoveAll(filepath.Join(lib, info, "direct_url.json"))
		if err = errors.Join(err, writeFile(filepath.Join(lib, info, "RECORD"), recordedByPath.ReplaceAll(read("RECORD"), nil))); err != nil {
			return err
		}
	}
	if pure {
		s.platform = installed.Anywhere
	}
	if s.platform != installed.Here && conditional != nil {
		p.Logger.WarnContext(ctx, "pip judges conditions by this machine; list a dependency without one if other systems need it",
			"platform", s.platform, "conditional", strings.Join(conditional, " | "))
	}
	return nil
}
