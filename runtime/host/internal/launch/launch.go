// Package launch gets a host its byte stream to a plugin: by starting a program,
// or by connecting to one that runs. Supervision is the same for all of them.
package launch

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/runtime/host/internal/output"
	"github.com/pluginart/pluginart/runtime/internal/transport"
)

// Launcher is the source of one instance's successive connections.
type Launcher interface {
	// Launch returns a link on which no handshake has been made. Ctx bounds
	// only the launch.
	Launch(ctx context.Context, log *output.Log) (*Link, error)
	// String names the program or address in messages.
	String() string
}

// Link is a stream to a plugin, and what else is known of the other end.
type Link struct {
	Transport    transport.Transport
	SharedMemory *transport.SharedMemory // to offer in the handshake, or nil
	Token        string
	Stray        io.Writer // takes what comes before the magic, or nil

	// Process is nil unless the host started it. No other is ever signalled.
	Process Process
	// ExitDelay is how much longer than a plain process it may take to be done.
	ExitDelay time.Duration
	// Program changes when the plugin's code does. It is empty if unknown.
	Program string
	// Limits are what the process is held to. They give advice on its errors.
	Limits sandbox.Limits
	// Borrowed is set if the plugin outlives the link, and so is not told to stop.
	Borrowed bool
	// Debugged is set if the plugin may pause for any length of time.
	Debugged bool
}

// Process is a plugin that the host started.
type Process interface {
	PID() int
	// Kill ends the process and its children. It does nothing once they have ended.
	Kill()
	// Done is closed when the process is reaped and its output has been read.
	Done() <-chan struct{}
	// Exit may be called once Done is closed.
	Exit() Exit
}

// Exit is how a process ended.
type Exit struct {
	Success bool     // also if how it ended is unknown
	Status  string   // as in "exit status 3" or "signal: killed"
	Stderr  []string // the last lines
}

type permanent struct{ error }

func (p permanent) Unwrap() error { return p.error }

// Permanent marks a failure that another attempt would only repeat.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanent{err}
}

// IsPermanent reports whether err was marked by [Permanent].
func IsPermanent(err error) bool { return errors.As(err, new(permanent)) }

// Stream is a Launcher over streams that a function opens.
type Stream func(context.Context) (io.ReadWriteCloser, error)

// Launch opens a stream.
func (s Stream) Launch(ctx context.Context, _ *output.Log) (*Link, error) {
	stream, err := s(ctx)
	if err != nil {
		return nil, err
	}
	return &Link{Transport: transport.Pipes(stream, stream)}, nil
}

func (Stream) String() string { return "the plugin" }
