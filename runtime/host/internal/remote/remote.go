// Package remote connects a host to the replicas of a plugin that `pluginart serve` offers.
package remote

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pluginart/pluginart/runtime/host/internal/launch"
	"github.com/pluginart/pluginart/runtime/host/internal/output"
	"github.com/pluginart/pluginart/runtime/internal/awake"
	"github.com/pluginart/pluginart/runtime/internal/secure"
	"github.com/pluginart/pluginart/runtime/internal/transport"
	"github.com/pluginart/pluginart/runtime/rpc"
)

// MaxRecords bounds the replicas that one name stands for.
const MaxRecords = 256

// Dialer is what the replicas of one plugin share.
type Dialer struct {
	Credentials *secure.Credentials // nil for plain text
	ServerName  string              // or empty for the address's host
	Timeout     time.Duration
	LookUp      func(ctx context.Context, host string) ([]netip.Addr, error)
}

// IsName reports whether an address has a DNS name, which may stand for many replicas.
func IsName(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	_, err := netip.ParseAddr(host)
	return err != nil && !strings.HasPrefix(address, "unix:") && !strings.EqualFold(host, "localhost")
}

// Name is a supervise.Group with a replica for each DNS record.
type Name struct {
	Replica
	Every time.Duration
}

// Interval returns how often to look the name up.
func (n Name) Interval() time.Duration { return n.Every }

// Resolve returns the replicas that the name stands for now. There is at least one.
func (n Name) Resolve(ctx context.Context) (replicas []launch.Launcher, err error) {
	ctx, cancel := awake.WithTimeout(ctx, n.Dialer.Timeout)
	defer cancel()
	host, _, _ := net.SplitHostPort(n.Address)
	ips, err := n.Dialer.LookUp(ctx, host)
	if err != nil {
		return nil, fmt.Errorf("resolve %s: %w", host, err)
	}
	if len(ips) == 0 {
		return nil, fmt.Errorf("resolve %s: it has no records", host)
	}
	var records []netip.Addr
	for _, ip := range ips {
		// A machine with both kinds of address is one replica. The resolver puts the better kind first.
		if ip = ip.Unmap(); ip.Is4() == ips[0].Unmap().Is4() {
			records = append(records, ip)
		}
	}
	slices.SortFunc(records, netip.Addr.Compare)
	for _, n.IP = range slices.Compact(records) {
		replicas = append(replicas, n.Replica)
	}
	return replicas[:min(len(replicas), MaxRecords)], nil
}

// Replica is a launch.Launcher for one server. It is comparable.
type Replica struct {
	Dialer  *Dialer
	Address string     // as the user wrote it
	IP      netip.Addr // one record of the address's name, or zero
}

func (r Replica) String() string {
	if r.IP.IsValid() {
		return fmt.Sprintf("%s (%s)", r.Address, r.IP)
	}
	return r.Address
}

// Server returns the address as the user wrote it.
func (r Replica) Server() string { return r.Address }

// Launch connects to the server.
func (r Replica) Launch(ctx context.Context, log *output.Log) (*launch.Link, error) {
	ctx, cancel := awake.WithTimeout(ctx, r.Dialer.Timeout)
	defer cancel()
	t, err := r.connect(ctx, log)
	switch {
	case err == nil:
		return &launch.Link{Transport: t, Borrowed: true}, nil
	case rpc.CodeOf(err) == rpc.Unauthenticated:
		return nil, launch.Permanent(rpc.Errorf(rpc.Unauthenticated, "%s: %s", r, rpc.AsError(err).Message))
	case ctx.Err() != nil:
		return nil, fmt.Errorf("%s did not answer within dial_timeout (%s)", r, r.Dialer.Timeout)
	}
	return nil, fmt.Errorf("connect to %s: %w", r, err)
}

func (r Replica) connect(ctx context.Context, log *output.Log) (transport.Transport, error) {
	credentials := r.Dialer.Credentials
	if credentials != nil {
		if err := credentials.Refresh(func(err error) {
			log.Note(slog.LevelWarn, "keeping the earlier certificates", "error", err)
		}); err != nil {
			return nil, rpc.Errorf(rpc.Unauthenticated, "tls: %w", err)
		}
	}
	network, target := "tcp", r.Address
	name, port, _ := net.SplitHostPort(r.Address)
	if path, ok := strings.CutPrefix(r.Address, "unix:"); ok {
		network, target, name = "unix", path, "localhost"
	} else if r.IP.IsValid() {
		target = net.JoinHostPort(r.IP.String(), port)
	}
	socket, err := new(net.Dialer).DialContext(ctx, network, target)
	if err != nil {
		return nil, err
	}
	if credentials == nil {
		return transport.Net(socket), nil
	}
	t, err := credentials.Dial(ctx, socket, cmp.Or(r.Dialer.ServerName, name))
	if err != nil {
		_ = socket.Close() // The handshake's error says more.
	}
	return t, err
}
