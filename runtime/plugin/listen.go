package plugin

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/pluginart/pluginart/internal/wire"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// maxAttached bounds the hosts that a listening plugin serves at once.
const maxAttached = 16

// listen serves each host that attaches with the right token, until it is interrupted.
func (o Options) listen(path string, services []*rpc.Service) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	token, err := transport.NewToken()
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	listener, err := transport.Listen(path)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() {
		stop() // A second Ctrl-C ends the program at once.
		_ = listener.Close()
	})
	defer listener.Close() //nolint:errcheck // It only removes the socket, on the way out.
	fmt.Fprintf(os.Stderr, "%s is waiting for a host. Run the host with this variable; before the second = stands the plugin's name in the manifest.\n", programName())
	fmt.Printf("PLUGINART_ATTACH=%s=%s@%s\n", programName(), token, path)

	var sessions sync.WaitGroup
	defer sessions.Wait()
	for slots := make(chan struct{}, maxAttached); ; {
		slots <- struct{}{}
		t, err := listener.Accept()
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		sessions.Go(func() {
			defer func() { <-slots }()
			if err := o.serveAttached(ctx, t, token, services); err != nil {
				fmt.Fprintf(os.Stderr, "%s: %v\n", programName(), err)
			}
		})
	}
}

func (o Options) serveAttached(ctx context.Context, t transport.Transport, token string, services []*rpc.Service) error {
	s, err := newSession(o, services)
	if err != nil {
		return errors.Join(err, t.Close())
	}
	s.admit = func(hello *wire.Hello) error {
		if subtle.ConstantTimeCompare([]byte(hello.Token), []byte(token)) != 1 {
			return rpc.Errorf(rpc.Unauthenticated, "wrong token; copy PLUGINART_ATTACH again from the plugin's output")
		}
		mainSession.Store(s)
		return nil
	}
	return s.serve(ctx, t)
}
