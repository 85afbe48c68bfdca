package supervise

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/pluginart/pluginart/internal/sandbox"
	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/pool"
	"github.com/pluginart/pluginart/runtime/internal/awake"
	"github.com/pluginart/pluginart/runtime/internal/conn"
	"github.com/pluginart/pluginart/runtime/internal/frame"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// start launches a process and makes it ready for calls. On an error, it leaves none behind.
func (s *Supervisor) start(sl *slot) (*Process, error) {
	work := frame.Begin(sl.ctx, &sl.goal)
	defer work.End()
	ctx, cancel := awake.WithTimeout(work, s.StartupTimeout)
	defer cancel()
	link, err := sl.launcher.Launch(ctx, s.Log)
	if err != nil {
		return nil, err
	}
	p := &Process{Member: pool.NewMember(), Name: sl.launcher.String(), policy: &s.Policy, link: link}
	p.Program = link.Program
	if link.Limits != (sandbox.Limits{}) {
		p.Advise = p.advice
	}
	if server, ok := sl.launcher.(interface{ Server() string }); ok {
		p.Address = server.Server()
	}
	opts, prepare := s.Attend(p)
	opts.Token, opts.SharedMemory, opts.Stray = link.Token, link.SharedMemory, link.Stray
	opts.OnKeep, opts.OnRoom = p.kept.Store, s.Pool.Dispatch
	step := "complete the handshake"
	if p.Conn, err = conn.Dial(ctx, link.Transport, opts); err == nil {
		if step = "finish starting"; link.Debugged {
			s.Log.Note(slog.LevelInfo, "attached; the program is not checked, and health checks are off", "to", p.Name)
			ctx = work
		}
		err = prepare(ctx)
	}
	if err != nil {
		err = p.abandon(step, err, ctx.Err() != nil)
		p.End(err)
		s.Pool.Dispatch()
		return nil, err
	}
	return p, nil
}

// abandon ends a process that could not be started, and says why.
func (p *Process) abandon(step string, err error, timedOut bool) error {
	exited := !timedOut && (p.Conn == nil || p.Conn.Err() != nil) && p.awaitExit()
	p.destroy()
	switch {
	case launch.IsPermanent(err):
		return err
	case rpc.CodeOf(err) == rpc.Unauthenticated && p.Conn == nil:
		refusal, _ := errors.AsType[*rpc.Error](err) // Only one of these has that code.
		return launch.Permanent(rpc.Errorf(rpc.Unauthenticated, "%s refused the host: %s", p.Name, refusal.Message))
	case timedOut:
		advice := p.advice(p.stderr())
		if advice == "" && p.link.Limits.Memory > 0 { // Node waits for ever for a thread that it could not make.
			advice = " (it may have run out of memory; " + p.link.Limits.MemoryKey() + ")"
		}
		return fmt.Errorf("%s did not %s within startup_timeout (%s)%s%s", p.Name, step, p.policy.StartupTimeout, advice, p.stderr())
	case !exited || errors.Is(err, wire.ErrProtocol):
		return fmt.Errorf("%s could not %s: %w%s%s", p.Name, step, err, p.advice(err.Error()), p.stderr())
	case p.link.Process.Exit().Status == "exit status 0" && p.Conn == nil:
		return fmt.Errorf("%s exited with status 0 and no handshake; is it a pluginart plugin?%s", p.Name, p.stderr())
	}
	return fmt.Errorf("%s ended (%s) before it could %s%s", p.Name, p.link.Process.Exit().Status, step, p.stderr())
}

// advice names the limit that may be behind a failure, to append to its message.
func (p *Process) advice(failure string) string {
	if advice := p.link.Limits.Advice(failure); advice != "" {
		return " (" + advice + ")"
	}
	return ""
}
