package server

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/runtime/internal/rescue"
)

// The defaults of [Options].
const (
	DefaultMaxHandshakes    = 128
	DefaultHandshakeTimeout = 10 * time.Second
	DefaultSilenceTimeout   = time.Minute
	DefaultDrainTimeout     = 10 * time.Second
)

// ErrOptions is wrapped by the error of [Listen] for options that do not fit together.
var ErrOptions = errors.New("cannot serve")

// Options set up a [Server]. Each is a flag of `pluginart serve`; see docs/remote.md.
type Options struct {
	_ [0]func() // Not comparable, so that fields of any type can be added.

	// Address is "HOST:PORT" or "unix:PATH".
	Address string
	// Cert, Key and ClientCA name PEM files, which are read for each new connection.
	// They are needed beyond this machine, unless Plaintext is set.
	Cert, Key, ClientCA string
	Plaintext           bool
	// AdminAddress, if set, serves /livez, /readyz and /metrics over plain HTTP.
	AdminAddress string

	// MaxHandshakes and HandshakeTimeout bound the connections that are not yet accepted.
	MaxHandshakes    int
	HandshakeTimeout time.Duration
	// SilenceTimeout is how long a host may leave pings unanswered.
	SilenceTimeout time.Duration
	// DrainDelay is how long a server that is stopping goes on as before, but not ready.
	DrainDelay time.Duration
	// DrainTimeout is how long open calls then have to finish.
	DrainTimeout time.Duration

	// Logger takes the server's records and its plugins' output. The default is [slog.Default].
	Logger *slog.Logger
}

func (o *Options) resolve() error {
	o.MaxHandshakes = cmp.Or(o.MaxHandshakes, DefaultMaxHandshakes)
	o.HandshakeTimeout = cmp.Or(o.HandshakeTimeout, DefaultHandshakeTimeout)
	o.SilenceTimeout = cmp.Or(o.SilenceTimeout, DefaultSilenceTimeout)
	o.DrainTimeout = cmp.Or(o.DrainTimeout, DefaultDrainTimeout)
	o.Logger = rescue.Logger(cmp.Or(o.Logger, slog.Default()))
	for _, address := range []string{o.Address, cmp.Or(o.AdminAddress, o.Address)} {
		path, unix := strings.CutPrefix(address, "unix:")
		if _, port, _ := net.SplitHostPort(address); unix && path == "" || !unix && port == "" {
			return fmt.Errorf(`%q is not an address; expected "HOST:PORT" or "unix:PATH"`, address)
		}
	}
	switch secured := o.Cert+o.Key+o.ClientCA != ""; {
	case secured && (o.Cert == "" || o.Key == "" || o.ClientCA == ""):
		return errors.New("--cert, --key and --client-ca go together")
	case secured && o.Plaintext:
		return errors.New("--plaintext does not go with --cert")
	case !secured && !o.Plaintext && !manifest.IsLocalAddress(o.Address):
		return fmt.Errorf("other machines can reach %s: add --cert, --key and --client-ca, or --plaintext to let anyone call the plugins", o.Address)
	case o.MaxHandshakes < 0 || min(o.HandshakeTimeout, o.SilenceTimeout, o.DrainDelay, o.DrainTimeout) < 0:
		return errors.New("no limit may be negative")
	}
	return nil
}
