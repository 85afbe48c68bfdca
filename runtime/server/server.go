package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/pluginart/pluginart/runtime/host"
	"github.com/pluginart/pluginart/runtime/internal/secure"
)

// acceptPause is the wait after a failed accept, as when descriptors have run out.
const acceptPause = 100 * time.Millisecond

// Server offers a manifest's plugins to the hosts that connect to it.
type Server struct {
	options     Options
	manifest    string
	hostOptions []host.Option
	credentials *secure.Credentials // nil for plain text
	listener    net.Listener
	admin       net.Listener // or nil

	offers   offers
	lobby    *lobby
	refusals refusals

	host     atomic.Pointer[host.Host] // nil until the plugins are up
	stopping atomic.Bool
}

// Listen checks the manifest and the certificates, and takes the addresses.
// [Server.Serve] must follow. The options of the host may add interceptors,
// [host.ReloadOn], or services that plugins call in place of their clients'.
func Listen(manifestPath string, options Options, hostOptions ...host.Option) (*Server, error) {
	if err := options.resolve(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrOptions, err)
	}
	specs, err := host.ReadManifest(manifestPath)
	if err != nil {
		return nil, err
	}
	if len(specs) == 0 {
		return nil, fmt.Errorf("%s has no plugins to serve", manifestPath)
	}
	s := &Server{
		options: options, manifest: manifestPath, hostOptions: hostOptions,
		offers: offers{byName: map[string]*offer{}}, lobby: newLobby(options.MaxHandshakes),
	}
	for _, spec := range specs {
		s.offers.of(spec.Name) // Its metrics are there from the start.
	}
	if options.Cert != "" {
		s.credentials = secure.NewCredentials(secure.Files{CA: options.ClientCA, Cert: options.Cert, Key: options.Key})
		if err := s.refreshCredentials(); err != nil {
			return nil, err
		}
		if end := s.credentials.Expiry(); time.Now().After(end) {
			options.Logger.Warn("the certificate has expired, so hosts will not trust it", "cert", options.Cert, "expired", end)
		}
	}
	if s.listener, err = listen(options.Address); err != nil {
		return nil, err
	}
	if options.AdminAddress != "" {
		if s.admin, err = listen(options.AdminAddress); err != nil {
			return nil, errors.Join(err, s.listener.Close())
		}
	}
	return s, nil
}

func (s *Server) refreshCredentials() error {
	return s.credentials.Refresh(func(err error) { s.options.Logger.Warn("keeping the earlier certificates", "error", err) })
}

// errRefusedOnWindows is WSAECONNREFUSED, which Go does not take for ECONNREFUSED.
const errRefusedOnWindows = syscall.Errno(10061)

func listen(address string) (net.Listener, error) {
	path, unix := strings.CutPrefix(address, "unix:")
	if !unix {
		return net.Listen("tcp", address)
	}
	// A server that was killed leaves its socket behind, with nobody listening.
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if live, err := net.DialTimeout("unix", path, time.Second); err == nil {
			_ = live.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, errRefusedOnWindows) {
			_ = os.Remove(path) // If it stays, listening fails and says so.
		}
	}
	return net.Listen("unix", path)
}

// Address returns where hosts reach the server, as a manifest writes it. A port of 0 is filled in.
func (s *Server) Address() string { return addressOf(s.listener) }

// AdminAddress is [Server.Address] for the probes and metrics, or "".
func (s *Server) AdminAddress() string { return addressOf(s.admin) }

func addressOf(l net.Listener) string {
	switch {
	case l == nil:
		return ""
	case l.Addr().Network() == "unix":
		return "unix:" + l.Addr().String()
	}
	return l.Addr().String()
}

// Serve starts the plugins and serves hosts until ctx ends. It then lets open calls
// finish and stops the plugins, and returns nil if all of that went well.
func (s *Server) Serve(ctx context.Context) error {
	log := s.options.Logger
	defer s.listener.Close() //nolint:errcheck // It is closed already, but after a failed start.
	defer s.serveAdmin()()
	own := []host.Option{host.WithLogger(log), host.WithFallback(callbacks(nil)), host.WithEvents(s.onEvent)}
	h, err := host.Open(ctx, s.manifest, slices.Concat(own, s.hostOptions)...)
	if err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	s.host.Store(h)
	log.Info("serving", "address", s.Address(), "tls", s.credentials != nil, "admin", s.AdminAddress())

	open, drain := context.WithCancel(context.Background())
	var clients sync.WaitGroup
	var cut atomic.Int64
	clients.Go(func() {
		for socket := s.accept(open); socket != nil; socket = s.accept(open) {
			guest := s.lobby.enter(open, socket)
			clients.Go(func() { cut.Add(s.serveClient(open, guest)) })
		}
	})

	<-ctx.Done()
	s.stopping.Store(true)
	log.Info("draining")
	time.Sleep(s.options.DrainDelay)
	_ = s.listener.Close() // Before any goodbye, so that hosts that come back at once are turned away.
	drain()
	clients.Wait()
	if err = h.Close(); cut.Load() > 0 {
		err = errors.Join(fmt.Errorf("%d hosts still had open calls after the drain timeout (%s)", cut.Load(), s.options.DrainTimeout), err)
	}
	return err
}

// accept returns nil once the listener is closed.
func (s *Server) accept(ctx context.Context) net.Conn {
	for first := true; ctx.Err() == nil; first = false {
		socket, err := s.listener.Accept()
		if err == nil || errors.Is(err, net.ErrClosed) {
			return socket
		}
		if first {
			s.options.Logger.Warn("cannot accept connections for now", "error", err)
		}
		time.Sleep(acceptPause)
	}
	return nil
}

// onEvent sends the clients of a plugin with several instances away when it has changed or lost its last
// process. They turn to other replicas, come back when it is up, and know that its state and replies are stale.
func (s *Server) onEvent(e host.Event) {
	h := s.host.Load()
	stale := e.Kind == host.EventReloaded || e.Kind == host.EventRemoved
	if h != nil && (e.Kind == host.EventExited || e.Kind == host.EventFailed) {
		stale = h.Plugin(e.Plugin).Status().State != host.StateReady
	}
	if offer := s.offers.of(e.Plugin); stale {
		offer.dismissClients()
	}
}
