package launch

import (
	"io"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"time"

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

	mu    sync.Mutex
	group *group // nil once its number may belong to someone else
}

// Start runs cmd in a group of its own that ends with it, and ties its life to
// the host's. Standard error goes to log, as does standard output unless cmd has
// a use for it.
func Start(cmd *exec.Cmd, log *output.Log) (Process, error) {
	p := &process{cmd: cmd, stderr: log.Stream("stderr"), done: make(chan struct{})}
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
	go p.run(started)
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

func (p *process) run(started chan<- error) {
	// Linux sends the parent-death signal when the thread that forked ends, and
	// any goroutine may end the thread it runs on. So keep this one to ourselves.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	group, err := startGroup(p.cmd)
	p.group = group
	started <- err
	if err != nil {
		return
	}
	waitThen(p.cmd, p.endGroup)
	giveUp := time.AfterFunc(outputGrace, func() { closeAll(p.pipes...) })
	p.pumps.Wait()
	giveUp.Stop()
	close(p.done)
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

func (p *process) Exit() Exit {
	exit := Exit{Status: "exit status unknown", Stderr: p.stderr.Tail()}
	if state := p.cmd.ProcessState; state != nil { // Nil if the host ignores SIGCHLD.
		exit.Success, exit.Status = state.Success(), state.String()
	}
	return exit
}
