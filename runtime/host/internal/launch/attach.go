package launch

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/pluginart/pluginart/runtime/host/internal/output"
	"github.com/pluginart/pluginart/runtime/internal/transport"
)

// AttachVariable names the plugins to attach to, in place of starting them.
const AttachVariable = "PLUGINART_ATTACH"

// Attach is a Launcher for a plugin that a person started with --listen.
type Attach struct{ Token, Path string }

// ParseAttach reads comma-separated NAME=TOKEN@PATH entries.
func ParseAttach(value string) (map[string]Attach, error) {
	byName := map[string]Attach{}
	for i, entry := range strings.Split(value, ",") {
		if entry = strings.TrimSpace(entry); entry == "" {
			continue
		}
		name, rest, _ := strings.Cut(entry, "=")
		token, path, _ := strings.Cut(rest, "@")
		if name == "" || token == "" || path == "" {
			// The entry is not shown, since it may hold a token.
			return nil, fmt.Errorf("%s: entry %d is not NAME=TOKEN@PATH; copy the line that the plugin printed for --listen", AttachVariable, i+1)
		}
		if _, repeated := byName[name]; repeated {
			return nil, fmt.Errorf("%s names %q twice", AttachVariable, name)
		}
		byName[name] = Attach{Token: token, Path: path}
	}
	return byName, nil
}

// Launch connects to the plugin's socket.
func (a Attach) Launch(ctx context.Context, _ *output.Log) (*Link, error) {
	network := "unix"
	if address, err := netip.ParseAddrPort(a.Path); err == nil && address.Addr().IsLoopback() {
		network = "tcp" // Python and Node have no Unix sockets on Windows.
	}
	socket, err := new(net.Dialer).DialContext(ctx, network, a.Path)
	if err != nil {
		return nil, fmt.Errorf("attach: %w; start the plugin with --listen, or unset %s", err, AttachVariable)
	}
	return &Link{Transport: transport.Net(socket), Token: a.Token, Borrowed: true, Debugged: true}, nil
}

func (a Attach) String() string { return "the plugin at " + a.Path }
