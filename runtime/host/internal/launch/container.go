package launch

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pluginart/pluginart/runtime/host/internal/output"
)

// Container is a Launcher that runs an image with Podman or Docker, and speaks
// through the standard input and output of the engine's client.
type Container struct {
	Plugin  string
	Image   string
	Args    []string
	Env     map[string]string
	PassEnv []string

	Engine  []string // empty to look for one
	RunArgs []string
	Network string
	Memory  int64
	CPUs    float64
}

func (c *Container) String() string { return "the container of " + c.Image }

// maxProcesses counts a container's threads too. It is Podman's default; Docker has none.
const maxProcesses = 2048

// Launch checks that the image is there, and runs it.
func (c *Container) Launch(ctx context.Context, log *output.Log) (*Link, error) {
	return patiently(ctx, func() (*Link, error) { return c.launch(ctx, log) })
}

func (c *Container) launch(ctx context.Context, log *output.Log) (*Link, error) {
	e, err := findEngine(c.Engine)
	if err != nil {
		return nil, Permanent(err)
	}
	id, err := c.imageID(ctx, e)
	if err != nil {
		return nil, err
	}
	if !e.hasInit() {
		log.Note(slog.LevelWarn, "the container has no init to reap its orphans; install catatonit")
	}
	env, err := newContainerEnv(os.Environ(), c.PassEnv, c.Env)
	if err != nil {
		return nil, err
	}
	p := &containerProcess{
		engine: e, name: "pluginart-" + c.Plugin + "-" + strings.ToLower(rand.Text()[:12]),
		memory: c.Memory, dir: env.dir, done: make(chan struct{}),
	}
	// The guard comes first, so that there is no moment with a container and none.
	if p.guard, err = startGuard(e.command(context.Background(), p.removal()...), env.dir); err != nil {
		log.Note(slog.LevelDebug, "if the host is killed, the container ends only when the plugin sees its input close", "error", err)
	}
	cmd := e.command(context.Background(), c.runArgs(p, env, id)...) // It outlives the context of its start.
	cmd.Env, cmd.Dir = append(cmd.Env, env.inherited...), p.dir
	link := &Link{Program: c.program(id), ExitDelay: engineTimeout}
	if err := new(Binary).overStdio(ctx, cmd, link, log); err != nil {
		p.remove(log)
		return nil, explain(cmd.Path, "", err)
	}
	p.Process, link.Process = link.Process, p
	go p.await(log)
	return link, nil
}

func (c *Container) runArgs(p *containerProcess, env *containerEnv, imageID string) []string {
	args := []string{
		"run", "--interactive", "--pull=never", "--name=" + p.name, "--label=pluginart.plugin=" + c.Plugin,
		"--network=" + c.Network, "--read-only", "--tmpfs=/tmp:rw,noexec,nosuid,nodev,size=64m,mode=1777",
		"--cap-drop=ALL", "--security-opt=no-new-privileges", "--stop-timeout=0",
		"--pids-limit=" + strconv.Itoa(maxProcesses),
		// The engine would copy every reply to its log, and take two bytes of a request for a keystroke.
		"--log-driver=none", "--detach-keys=",
	}
	if p.engine.hasInit() {
		args = append(args, "--init")
	}
	if p.guard == nil {
		args = append(args, "--rm") // Otherwise it stays, to be asked why it ended.
	}
	if c.Memory > 0 {
		args = append(args, fmt.Sprintf("--memory=%d", c.Memory), fmt.Sprintf("--memory-swap=%d", c.Memory))
	}
	if c.CPUs > 0 {
		args = append(args, "--cpus="+strconv.FormatFloat(c.CPUs, 'f', -1, 64))
	}
	return slices.Concat(args, env.args, c.RunArgs, []string{imageID}, c.Args)
}

var (
	noSuchImage = regexp.MustCompile(`(?i)no such image|image not known|failed to find image`)
	imageID     = regexp.MustCompile(`^(sha256:)?[0-9a-f]{64}$`)
)

func (c *Container) imageID(ctx context.Context, e *engine) (string, error) {
	id, err := e.ask(ctx, "image", "inspect", "--format={{.Id}}", c.Image)
	switch {
	case err != nil && noSuchImage.MatchString(err.Error()):
		return "", Permanent(fmt.Errorf("%s has no image %s; build it, or fetch it with `%[1]s pull %[2]s`", e, c.Image))
	case err != nil:
		return "", fmt.Errorf("the container engine does not work: %w", err)
	case !imageID.MatchString(id):
		return "", Permanent(errors.New(e.String() + " does not answer as Podman or Docker does"))
	}
	return id, nil
}

// Program returns a text that changes when the image does, or "" if it is missing.
func (c *Container) Program() string {
	e, err := findEngine(c.Engine)
	if err != nil {
		return ""
	}
	id, err := c.imageID(context.Background(), e)
	if err != nil {
		return ""
	}
	return c.program(id)
}

func (c *Container) program(imageID string) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q", imageID, c.Args, c.Env, c.RunArgs)))
}
