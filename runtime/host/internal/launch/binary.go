package launch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"time"

	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/host/internal/output"
	"github.com/pluginart/pluginart/runtime/internal/transport"
)

// Binary is a Launcher that starts a program on this machine.
type Binary struct {
	Path    string // absolute, or a bare name to look up on PATH
	Args    []string
	Dir     string
	Env     map[string]string
	PassEnv []string
	Stdin   *os.File // nil for none
	SHA256  string   // lower-case hex, or empty
	Limits  sandbox.Limits

	Stdio, SharedMemory bool
}

func (b *Binary) String() string { return b.Path }

// Launch checks the program and starts it. It waits out a passing shortage, while ctx lasts.
func (b *Binary) Launch(ctx context.Context, log *output.Log) (*Link, error) {
	return patiently(ctx, func() (*Link, error) { return b.launch(ctx, log) })
}

// patiently tries a launch again for as long as it fails for a passing reason.
func patiently(ctx context.Context, launch func() (*Link, error)) (*Link, error) {
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		link, err := launch()
		if !isPassing(err) {
			return link, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, fmt.Errorf("%w, and that did not pass within startup_timeout", err)
		}
	}
}

func (b *Binary) launch(ctx context.Context, log *output.Log) (*Link, error) {
	path, err := b.Locate()
	if err != nil {
		return nil, classify(err)
	}
	pinned, err := checkPin(path, b.SHA256)
	if err != nil {
		return nil, classify(err)
	}
	cmd := exec.Command(path, b.Args...) // No context: the process outlives that of its start.
	cmd.Dir, cmd.Env = b.Dir, Environment(os.Environ(), b.PassEnv, b.Env)
	link := &Link{Program: b.Program(), Limits: b.Limits}
	connect := b.overSocket
	if b.Stdio || runtime.GOOS == "windows" {
		connect = b.overStdio
	}
	if err := connect(ctx, cmd, link, log); err != nil {
		return nil, explain(path, b.Dir, err)
	}
	if pinned != nil && !unchanged(path, pinned) {
		link.Process.Kill()
		<-link.Process.Done()
		link.close()
		return nil, fmt.Errorf("%s changed between the check of its sha256 and its start", path)
	}
	return link, nil
}

func (b *Binary) overSocket(ctx context.Context, cmd *exec.Cmd, link *Link, log *output.Log) error {
	ours, theirs, err := transport.Pair()
	if err != nil {
		return err
	}
	defer closeAll(theirs)
	link.Transport = ours
	cmd.ExtraFiles = []*os.File{theirs}
	cmd.Env = append(cmd.Env, wire.EnvTransport+"=fd:3")
	if b.Stdin != nil {
		cmd.Stdin = b.Stdin
	}
	if b.SharedMemory {
		// Where there is none, the socket does the same work.
		if memory, err := transport.NewSharedMemory(); err == nil {
			link.SharedMemory = memory
			cmd.ExtraFiles = append(cmd.ExtraFiles, memory.File())
			cmd.Env = append(cmd.Env, wire.EnvSharedMemory+"=4")
		}
	}
	return link.start(ctx, cmd, log)
}

func (b *Binary) overStdio(ctx context.Context, cmd *exec.Cmd, link *Link, log *output.Log) error {
	if b.Stdin != nil {
		return Permanent(errors.New("the stdio transport needs standard input for itself; unset Spec.Stdin"))
	}
	stdin, toChild, err := os.Pipe()
	if err != nil {
		return err
	}
	defer closeAll(stdin)
	fromChild, stdout, err := os.Pipe()
	if err != nil {
		closeAll(toChild)
		return err
	}
	defer closeAll(stdout)
	link.Transport, link.Stray = transport.Pipes(fromChild, toChild), log.Stream("stdout")
	cmd.Stdin, cmd.Stdout = stdin, stdout
	cmd.Env = append(cmd.Env, wire.EnvTransport+"=stdio")
	return link.start(ctx, cmd, log)
}

func (l *Link) start(ctx context.Context, cmd *exec.Cmd, log *output.Log) (err error) {
	if l.Process, err = start(ctx, cmd, l.Limits, log); err != nil {
		l.close()
	}
	return err
}

func (l *Link) close() {
	closeAll(l.Transport)
	if l.SharedMemory != nil {
		closeAll(l.SharedMemory)
	}
}

// closeAll closes things whose errors could change nothing.
func closeAll(closers ...io.Closer) {
	for _, c := range closers {
		_ = c.Close()
	}
}
