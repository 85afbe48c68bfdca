package conform

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"

	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/internal/wire"
)

// keptOutput is how much of the end of the plugin's output is kept.
const keptOutput = 64 << 10

// process is a running plugin, and the host's ends of its streams.
type process struct {
	cmd        *exec.Cmd
	from       io.Reader
	to         io.Writer
	closeWrite func() error
	ours       []io.Closer

	stdout, stderr tail
	pumps          sync.WaitGroup
	exited         chan struct{}
}

// startProcess runs the command on a transport, or on none if that is empty.
func startProcess(ctx context.Context, command []string, transport string, rights *sandbox.Rights) (*process, error) {
	p := &process{cmd: exec.Command(command[0], command[1:]...), exited: make(chan struct{})}
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, wire.EnvTransport+"=") || strings.HasPrefix(variable, wire.EnvSharedMemory+"=")
	})
	theirs, err := p.connect(transport)
	defer closeAll(theirs)
	var confinement *sandbox.Confinement
	if err == nil {
		confinement, err = sandbox.Limits{Rights: rights}.Prepare(ctx, p.cmd)
	}
	if err == nil {
		err = startGroup(p.cmd)
	}
	if err == nil {
		if err = confinement.Enter(ctx, p.cmd.Process.Pid); err != nil {
			_, _ = p.cmd.Process.Kill(), p.cmd.Wait()
		}
	}
	if err != nil {
		p.abandon()
		confinement.Close()
		return nil, fmt.Errorf("start the plugin: %w", err)
	}
	go func() {
		_ = p.cmd.Wait() // The state says how it ended.
		killGroup(p.cmd.Process)
		confinement.Close()
		close(p.exited)
	}()
	return p, nil
}

// connect returns the child's ends of the streams, also on failure.
func (p *process) connect(transport string) (theirs []io.Closer, err error) {
	var reads, writes [3]*os.File
	for i := range reads {
		if reads[i], writes[i], err = os.Pipe(); err != nil {
			return theirs, err
		}
		our, their := reads[i], writes[i]
		if i == 0 {
			our, their = their, our
		}
		p.ours, theirs = append(p.ours, our), append(theirs, their)
	}
	p.cmd.Stdout, p.cmd.Stderr = writes[1], writes[2]
	p.pump(&p.stderr, reads[2])
	if transport == Stdio {
		p.cmd.Stdin, p.cmd.Env = reads[0], append(p.cmd.Env, wire.EnvTransport+"=stdio")
		p.from, p.to, p.closeWrite = reads[1], writes[0], writes[0].Close
		return theirs, nil
	}
	p.pump(&p.stdout, reads[1])
	if transport == "" {
		return theirs, nil
	}
	our, their, err := socketPair()
	if err != nil {
		return theirs, err
	}
	p.cmd.ExtraFiles, p.cmd.Env = []*os.File{their}, append(p.cmd.Env, wire.EnvTransport+"=fd:3")
	p.from, p.to, p.closeWrite, p.ours = our, our, our.CloseWrite, append(p.ours, our)
	return append(theirs, their), nil
}

func (p *process) pump(to *tail, from io.Reader) {
	p.pumps.Go(func() { _, _ = io.Copy(to, from) })
}

// abandon closes the host's ends, as its death would.
func (p *process) abandon() { closeAll(p.ours) }

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // It may have ended. Its group follows it.
	<-p.exited
}

func closeAll(closers []io.Closer) {
	for _, c := range closers {
		_ = c.Close() // Some are closed twice.
	}
}

// tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(b []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, b...)
	t.text = t.text[max(0, len(t.text)-keptOutput):]
	return len(b), nil
}

func (t *tail) lines() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.FieldsFunc(string(t.text), func(r rune) bool { return r == '\n' || r == '\r' })
}

func (t *tail) reset() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = nil
}

func (p *process) output() []string { return append(p.stdout.lines(), p.stderr.lines()...) }
