package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/remote"
	"github.com/pluginart/pluginart/runtime/internal/secure"
)

// Remote says where `pluginart serve` offers a plugin, under the name of its [Spec].
// docs/remote.md gives each setting's meaning. A zero field has the manifest's default.
type Remote struct {
	// Addresses are each "HOST:PORT" or "unix:PATH". Every DNS record of a name is a replica.
	Addresses []string
	// TLS is needed beyond this machine, unless Plaintext is set.
	TLS             *TLS
	Plaintext       bool
	DialTimeout     time.Duration
	ResolveInterval time.Duration
}

// TLS names PEM files, which are read for each new connection.
type TLS struct {
	_ [0]func() // Not comparable, so that fields of any type can be added.

	// CA holds the authorities to trust. The default is the system's.
	CA        string
	Cert, Key string
	// ServerName is the name to expect in the server's certificate. The default is the address's host.
	ServerName string
}

// Resolver finds the addresses of a name, as a [net.Resolver] does.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// WithResolver sets what looks up the names of remote plugins. The default is [net.DefaultResolver].
func WithResolver(resolver Resolver) Option {
	return func(o *options) { o.resolver = resolver }
}

func remoteOf(p *manifest.Plugin) *Remote {
	if p.Type != manifest.TypeRemote {
		return nil
	}
	r := &Remote{Addresses: p.Addresses, Plaintext: p.Plaintext, DialTimeout: p.DialTimeout, ResolveInterval: p.ResolveInterval}
	if t := p.TLS; t != nil {
		r.TLS = &TLS{CA: t.CA, Cert: t.Cert, Key: t.Key, ServerName: t.ServerName}
	}
	return r
}

// resolve returns a checked copy with the defaults filled in and paths that start from dir.
func (r Remote) resolve(dir string) (*Remote, error) {
	d := manifest.Defaults()
	r.DialTimeout, r.ResolveInterval = cmp.Or(r.DialTimeout, d.DialTimeout), cmp.Or(r.ResolveInterval, d.ResolveInterval)
	switch {
	case len(r.Addresses) == 0:
		return nil, errors.New("Remote.Addresses is empty")
	case min(r.DialTimeout, r.ResolveInterval) < 0:
		return nil, errors.New("Remote.DialTimeout and Remote.ResolveInterval may not be negative")
	case r.TLS != nil && r.Plaintext:
		return nil, errors.New("set either Remote.TLS or Remote.Plaintext")
	case r.TLS != nil && (r.TLS.Cert == "") != (r.TLS.Key == ""):
		return nil, errors.New("TLS.Cert and TLS.Key go together")
	case r.TLS != nil:
		r.TLS = &TLS{CA: within(dir, r.TLS.CA), Cert: within(dir, r.TLS.Cert), Key: within(dir, r.TLS.Key), ServerName: r.TLS.ServerName}
	}
	r.Addresses = slices.Clone(r.Addresses)
	for i, address := range r.Addresses {
		if path, ok := strings.CutPrefix(address, "unix:"); ok && path != "" {
			r.Addresses[i] = "unix:" + within(dir, path)
		} else if host, port, _ := net.SplitHostPort(address); host == "" || port == "" {
			return nil, fmt.Errorf(`Remote.Addresses has %q; expected "HOST:PORT" or "unix:PATH"`, address)
		}
		if r.TLS == nil && !r.Plaintext && !manifest.IsLocalAddress(address) {
			return nil, fmt.Errorf("%s is not on this machine: set Remote.TLS, or Remote.Plaintext to go without", address)
		}
	}
	slices.Sort(r.Addresses)
	r.Addresses = slices.Compact(r.Addresses)
	return &r, nil
}

// lookUp does not wait for a resolver that ignores its context, which would hold up a start or Close.
func (h *Host) lookUp(ctx context.Context, name string) ([]netip.Addr, error) {
	var ips []netip.Addr
	select {
	case err := <-h.apart("the resolver", func() (err error) {
		ips, err = cmp.Or[Resolver](h.resolver, net.DefaultResolver).LookupNetIP(ctx, "ip", name)
		return err
	}):
		return ips, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// launchers returns one for each address.
func (r *Remote) launchers(h *Host) (launchers []launch.Launcher) {
	dialer := &remote.Dialer{Timeout: r.DialTimeout, LookUp: h.lookUp}
	if t := r.TLS; t != nil {
		dialer.Credentials, dialer.ServerName = secure.NewCredentials(secure.Files{CA: t.CA, Cert: t.Cert, Key: t.Key}), t.ServerName
	}
	for _, address := range r.Addresses {
		if replica := (remote.Replica{Dialer: dialer, Address: address}); remote.IsName(address) {
			launchers = append(launchers, remote.Name{Replica: replica, Every: r.ResolveInterval})
		} else {
			launchers = append(launchers, replica)
		}
	}
	return launchers
}
