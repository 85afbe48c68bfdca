package launch

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/pluginart/pluginart/runtime/host/internal/output"
)

// containerProcess is a container, through the client that runs it. The container is
// no child of that client, so it is done only when the engine has removed it.
type containerProcess struct {
	Process // the client
	engine  *engine
	guard   *guard // or nil
	name    string
	dir     string // the client's working folder, which goes with the container
	memory  int64

	killed atomic.Bool
	done   chan struct{}
	exit   Exit
}

func (p *containerProcess) Kill() {
	p.killed.Store(true)
	p.Process.Kill()
}

func (p *containerProcess) Done() <-chan struct{} { return p.done }

func (p *containerProcess) Exit() Exit { return p.exit }

func (p *containerProcess) await(log *output.Log) {
	defer close(p.done)
	<-p.Process.Done()
	if p.exit = p.Process.Exit(); !p.killed.Load() {
		p.exit.Status = p.explain(p.exit.Status, strings.Join(p.exit.Stderr, "\n"))
	}
	p.remove(log)
}

// explain says what the client's exit status means. Both engines use the same ones.
func (p *containerProcess) explain(status, stderr string) string {
	switch {
	case strings.Contains(stderr, "container-init binary not found"):
		return status + `; install catatonit, or go without an init: run_args = ["--init=false"]`
	case strings.Contains(stderr, "(catatonit:") && strings.Contains(stderr, "failed to exec"):
		return status + ", since the container's init could not start the plugin; check the image's entry point"
	}
	switch strings.TrimPrefix(status, "exit status ") {
	case "125", "126", "127":
		return fmt.Sprintf("%s, by which %s reports that it could not start the plugin", status, p.engine)
	case "137":
		limit := "resources.memory is not set"
		if p.memory > 0 {
			limit = fmt.Sprintf("resources.memory is %g MiB", float64(p.memory)/(1<<20))
		}
		switch {
		case p.ranOutOfMemory():
			return "killed because it ran out of memory; " + limit
		case p.memory > 0: // Engines miss some of these.
			return "killed from outside, or because it ran out of memory; " + limit
		}
		return "killed from outside"
	}
	return status
}

func (p *containerProcess) ranOutOfMemory() bool {
	// Podman's monitor notes it in the working folder, where older Podmans do not look.
	if _, err := os.Stat(filepath.Join(p.dir, "oom")); err == nil {
		return true
	}
	answer, _ := p.engine.ask(context.Background(), "container", "inspect", "--format={{.State.OOMKilled}}", p.name)
	return answer == "true"
}

func (p *containerProcess) removal() []string {
	return []string{"rm", "--force", "--volumes", p.name}
}

func (p *containerProcess) remove(log *output.Log) {
	defer os.RemoveAll(p.dir) //nolint:errcheck // At worst it stays in the temporary folder, for this user alone.
	_, err := p.engine.ask(context.Background(), p.removal()...)
	if err != nil && !strings.Contains(strings.ToLower(err.Error()), "no such container") {
		log.Note(slog.LevelWarn, "could not remove the container", "container", p.name, "error", err)
		p.guard.trigger()
		return
	}
	p.guard.dismiss()
}
