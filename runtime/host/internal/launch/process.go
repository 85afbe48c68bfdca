package launch

import (
	"context"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/runtime/host/internal/output"
)

// outputGrace is how long output is read after an exit. Only a child that left
// the process group can keep a pipe open that long.
const outputGrace = 500 * time.Millisecond

type process struct {
	cmd    *exec.Cmd
	stderr *output.Stream
	pipes  []io.Closer
	pumps  sync.WaitGroup
	done   chan struct{}
	limits sandbox.Limits
	exit   Exit // set before done is closed

	mu    sync.Mutex
	group *group // nil once its number may belong to someone else
}

// start runs cmd within the limits, in a group of its own that ends with it, and ties its
// life to the host's. Standard error goes to log, as does standard output unless cmd has
// a use for it.
func start(ctx context.Context, cmd *exec.Cmd, limits sandbox.Limits, log *output.Log) (Process, error) {
	p := &process{cmd: cmd, limits: limits, stderr: log.Stream("stderr"), done: make(chan struct{})}
	stderr, err := p.pump(p.stderr)
	if err != nil {
		return nil, err
	}
	defer closeAll(stderr)
	cmd.Stderr = stderr
	if cmd.Stdout == nil {
		stdout, err := p.pump(log.Stream("stdout"))
		if err != nil {
			return nil, err
		}
		defer closeAll(stdout)
		cmd.Stdout = stdout
	}
	started := make(chan error)
	go p.run(ctx, started)
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// pump returns a pipe that is copied to the stream until its last writer closes it.
func (p *process) pump(to *output.Stream) (*os.File, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	p.pipes = append(p.pipes, r)
	p.pumps.Go(func() {
		defer closeAll(r)
		defer to.Flush()
		// Hiding WriteTo keeps the buffer small, which counts with many quiet plugins.
		_, _ = io.CopyBuffer(to, struct{ io.Reader }{r}, make([]byte, 4096))
	})
	return w, nil
}

func (p *process) run(ctx context.Context, started chan<- error) {
	// Linux sends the parent-death signal when the thread that forked ends, and
	// any goroutine may end the thread it runs on. So keep this one to ourselves.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	confinement, err := p.spawn(ctx)
	if err != nil {
		confinement.Close()
		started <- err
		return
	}
	started <- nil
	defer close(p.done)
	defer confinement.Close()
	p.exit = waitThen(p.cmd, p.endGroup)
	giveUp := time.AfterFunc(outputGrace, func() { closeAll(p.pipes...) })
	p.pumps.Wait()
	giveUp.Stop()
	p.exit.Stderr = p.stderr.Tail()
	p.advise()
}

// spawn leaves no process behind on an error.
func (p *process) spawn(ctx context.Context) (*sandbox.Confinement, error) {
	confinement, err := p.limits.Prepare(ctx, p.cmd)
	if err != nil {
		return nil, err
	}
	if p.group, err = startGroup(p.cmd); err != nil {
		return confinement, err
	}
	if err = confinement.Enter(ctx, p.PID()); err != nil {
		p.Kill()
		waitThen(p.cmd, p.endGroup)
	}
	return confinement, err
}

// fault matches how a program ends that did not check an allocation. Go's runtime at times does not.
var fault = regexp.MustCompile(`(?m)^(signal: (segmentation|abort|bus|trace|illegal)|SIG(SEGV|ABRT|BUS): )`)

// advise adds to a failure the limit that may be behind it.
func (p *process) advise() {
	if p.exit.Success {
		return
	}
	stderr := strings.Join(p.exit.Stderr, "\n")
	advice := p.limits.Advice(stderr)
	// A refusal that it had survived must not hide the likelier cause.
	if p.limits.Memory > 0 && fault.MatchString(p.exit.Status+"\n"+stderr) && !strings.Contains(advice, p.limits.MemoryKey()) {
		advice = "it may have run out of memory; " + p.limits.MemoryKey()
	}
	if advice != "" {
		p.exit.Status += "; " + advice
	}
}

// exitOf takes nil for a process that something else in the host has reaped.
func exitOf(state *os.ProcessState) Exit {
	if state == nil {
		return Exit{Success: true, Status: "exit status unknown"}
	}
	return Exit{Success: state.Success(), Status: state.String()}
}

func (p *process) endGroup() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.group.kill()
	p.group.release()
	p.group = nil
}

func (p *process) Kill() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.group != nil {
		p.group.kill()
		_ = p.cmd.Process.Kill() // It may have left its group.
	}
}

func (p *process) PID() int { return p.cmd.Process.Pid }

func (p *process) Done() <-chan struct{} { return p.done }

func (p *process) Exit() Exit { return p.exit }
