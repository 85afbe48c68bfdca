package installed

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The values of Interpreter.Name.
const (
	Python = "python"
	Node   = "node"
)

const probeTimeout = 30 * time.Second

// Interpreter is what a package needs of the user's machine.
type Interpreter struct {
	Name  string   `json:"name"`
	Min   string   `json:"min"`           // MAJOR.MINOR
	Max   string   `json:"max,omitempty"` // likewise, and included
	Flags []string `json:"flags,omitempty"`
}

// String names the interpreter and its versions for a user.
func (i *Interpreter) String() string {
	name := map[string]string{Python: "Python", Node: "Node.js"}[i.Name] + " " + i.Min
	switch i.Max {
	case "":
		return name + " or newer"
	case i.Min:
		return name
	}
	return name + " to " + i.Max
}

// Find returns the path of a suitable interpreter. It asks each one on PATH, since
// many are a version manager's script, which would not work in a sandbox.
func (i *Interpreter) Find(ctx context.Context, dir string) (string, error) {
	var names, probe []string
	switch i.Name {
	case Python:
		names = []string{"python3", "python", "py"}
		for minor := 11; minor < 40; minor++ {
			if version := fmt.Sprintf("3.%d", minor); i.allows(version) {
				names = append(names, "python"+version)
			}
		}
		probe = []string{"-I", "-S", "-X", "utf8", "-c", `import sys; print("%d.%d" % sys.version_info[:2], getattr(sys, "_base_executable", sys.executable))`}
	case Node:
		names, probe = []string{"node", "nodejs"}, []string{"-p", `process.versions.node + " " + process.execPath`}
	default:
		return "", fmt.Errorf("the package needs the interpreter %.80q, which this pluginart does not know: upgrade pluginart", i.Name)
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	found := "there is none on PATH"
	for _, name := range names {
		cmd := exec.CommandContext(ctx, name, probe...)
		cmd.Dir, cmd.WaitDelay = dir, time.Second
		out, err := cmd.Output()
		version, path, _ := strings.Cut(strings.TrimSpace(string(out)), " ")
		switch {
		case ctx.Err() != nil:
			return "", fmt.Errorf("ask %s for its version: %w", name, ctx.Err())
		case err != nil || !filepath.IsAbs(path):
		case i.allows(version):
			return path, nil
		default:
			found = fmt.Sprintf("%s is version %.20s", path, version)
		}
	}
	return "", fmt.Errorf("the package needs %s, and %s", i, found)
}

func (i *Interpreter) allows(version string) bool {
	return CompareMinor(version, i.Min) >= 0 && (i.Max == "" || CompareMinor(version, i.Max) <= 0)
}

// CompareMinor compares two versions of an interpreter by their first two numbers.
func CompareMinor(a, b string) int {
	numbers := func(version string) []int {
		parts := strings.Split(version+".0", ".")
		major, _ := strconv.Atoi(parts[0])
		minor, _ := strconv.Atoi(parts[1])
		return []int{major, minor}
	}
	return slices.Compare(numbers(a), numbers(b))
}

// Command returns the program and arguments that run the package in dir, given
// the path of its interpreter if it has one.
func (d *Description) Command(dir, interpreter string) (string, []string) {
	program := filepath.Join(dir, filepath.FromSlash(d.Program))
	if d.Interpreter == nil {
		return program, slices.Clone(d.Args)
	}
	return interpreter, slices.Concat(d.Interpreter.Flags, []string{program}, d.Args)
}
