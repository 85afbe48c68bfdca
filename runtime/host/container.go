package host

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
)

// Container says how to run a plugin with Podman or Docker. docs/containers.md
// gives each setting's meaning. A zero field has the manifest's default.
type Container struct {
	Image string
	// Engine is a program and the arguments that go before its commands.
	Engine []string
	// RunArgs are further arguments of the engine's run command.
	RunArgs []string
	Network string
	// Memory is in bytes.
	Memory int64
	CPUs   float64
}

func containerOf(p *manifest.Plugin) *Container {
	if p.Type != manifest.TypeDocker {
		return nil
	}
	return &Container{
		Image: p.Image, Engine: p.Engine, RunArgs: p.RunArgs, Network: p.Network,
		Memory: p.Resources.Memory, CPUs: p.Resources.CPUs,
	}
}

// resolve returns a checked copy with the defaults filled in and paths that start from dir.
func (c Container) resolve(dir string) (*Container, error) {
	c.Network = cmp.Or(c.Network, manifest.Defaults().Network)
	c.Engine, c.RunArgs = anchored(dir, c.Engine), anchored(dir, c.RunArgs)
	if len(c.Engine) > 0 && filepath.Base(c.Engine[0]) != c.Engine[0] {
		c.Engine[0] = within(dir, c.Engine[0])
	}
	switch {
	case c.Image == "" || strings.HasPrefix(c.Image, "-"):
		return nil, fmt.Errorf("Container.Image is %q, which is not the name of an image", c.Image)
	case c.Memory < 0 || c.CPUs < 0:
		return nil, errors.New("Container.Memory and Container.CPUs may not be negative")
	}
	return &c, nil
}

// relativePath finds "./" or "../" at the start of an argument or after "=".
var relativePath = regexp.MustCompile(`(^|=)(\.\.?/)`)

// anchored makes such paths start from dir, since the engine runs in a folder of its own.
func anchored(dir string, args []string) (out []string) {
	for _, arg := range args {
		out = append(out, relativePath.ReplaceAllString(arg, "${1}"+strings.ReplaceAll(dir, "$", "$$")+"/${2}"))
	}
	return out
}

func (c *Container) launcher(s *Spec) launch.Launcher {
	return &launch.Container{
		Plugin: s.Name, Args: s.Args, Env: s.Env, PassEnv: s.PassEnv,
		Image: c.Image, Engine: c.Engine, RunArgs: c.RunArgs, Network: c.Network, Memory: c.Memory, CPUs: c.CPUs,
	}
}
