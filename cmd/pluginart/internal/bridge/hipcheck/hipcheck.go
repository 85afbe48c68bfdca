// Package hipcheck runs a plugin under Hipcheck. It is an ordinary host that
// serves hc's gRPC plugin protocol on its other side; docs/hipcheck.md has the
// mapping between the two.
package hipcheck

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/stats"
)

// DefaultTimeout bounds a query, for which hc itself would wait for ever.
const DefaultTimeout = 10 * time.Minute

const (
	// maxReceiveBytes is well over hc's 4 MiB, in which it counts no tags or lengths.
	maxReceiveBytes = 32 << 20
	// patience is how long the bridge lives without a connection from hc.
	patience = time.Minute
	// farewell is how long the last replies have to reach hc.
	farewell = 2 * time.Second
)

// Options says which plugin to bridge, and how.
type Options struct {
	Manifest, Plugin string
	// Policy and Explanation take the place of the plugin's own, unless they are empty.
	Policy, Explanation string
	// Timeout bounds each query; 0 is no limit.
	Timeout      time.Duration
	Dependencies []Dependency
}

type server struct {
	Options
	log       *slog.Logger
	open      func() (*plugin, error) // waits for the plugin's start
	finish    func()
	streaming atomic.Bool
}

// Serve answers hc on a loopback port until hc closes the query stream or goes
// away, or ctx ends. It writes nothing to stdout, which holds hc's report.
func Serve(ctx context.Context, opts Options, port int, log *slog.Logger) error {
	// hc waits only some 100 ms for this, so it comes before the plugin's start.
	listener, err := net.Listen("tcp", net.JoinHostPort("127.0.0.1", strconv.Itoa(port)))
	if err != nil {
		return err
	}
	return serve(ctx, opts, listener, log, patience)
}

func serve(ctx context.Context, opts Options, listener net.Listener, log *slog.Logger, patience time.Duration) error {
	ctx, finish := context.WithCancel(ctx)
	defer finish()
	s := &server{Options: opts, log: log, finish: finish}
	s.open = sync.OnceValues(func() (*plugin, error) { return openPlugin(ctx, opts, log) })
	alone := &loneliness{timer: time.NewTimer(patience), patience: patience}
	g := grpc.NewServer(grpc.ForceServerCodec(passThrough{}), grpc.MaxRecvMsgSize(maxReceiveBytes), grpc.StatsHandler(alone))
	g.RegisterService(s.service(), nil)
	failed := make(chan error, 1)
	go func() { failed <- g.Serve(listener) }()

	p, err := s.open()
	select {
	case <-ctx.Done():
	case <-alone.timer.C:
		err = errors.Join(err, fmt.Errorf("hc has not been connected for %s", patience))
	case failure := <-failed:
		err = errors.Join(err, failure)
	}
	force := time.AfterFunc(farewell, g.Stop)
	g.GracefulStop()
	force.Stop()
	if p != nil {
		err = errors.Join(err, p.host.Close())
	}
	return err
}

func (s *server) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if s.Timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, s.Timeout)
}

// loneliness runs a timer while nobody is connected, so that an hc which dies
// before it opens the query stream leaves no bridge behind.
type loneliness struct {
	timer    *time.Timer
	patience time.Duration

	mu          sync.Mutex
	connections int
}

func (l *loneliness) HandleConn(_ context.Context, event stats.ConnStats) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, begins := event.(*stats.ConnBegin); begins {
		l.connections++
		l.timer.Stop()
	} else if l.connections--; l.connections == 0 {
		l.timer.Reset(l.patience)
	}
}

func (*loneliness) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context { return ctx }

func (*loneliness) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context { return ctx }

func (*loneliness) HandleRPC(context.Context, stats.RPCStats) {}
