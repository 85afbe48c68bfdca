// Package shared is the contract of a key-value store under go-plugin, with its
// glue. docs/migrating.md ports it to examples/kv.
package shared

import (
	"net/rpc"

	"github.com/hashicorp/go-plugin"
)

// Store is what the plugin offers.
type Store interface {
	Put(key string, value []byte) error
	Get(key string) ([]byte, error)
}

// Entry holds the arguments of Put.
type Entry struct {
	Key   string
	Value []byte
}

// Handshake must be the same on both sides.
var Handshake = plugin.HandshakeConfig{ProtocolVersion: 1, MagicCookieKey: "KV_PLUGIN", MagicCookieValue: "store"}

// Plugin makes the two ends of a connection.
type Plugin struct{ Store Store }

// Server returns the plugin's end.
func (p Plugin) Server(*plugin.MuxBroker) (any, error) { return server{p.Store}, nil }

// Client returns the host's end.
func (Plugin) Client(_ *plugin.MuxBroker, c *rpc.Client) (any, error) { return client{c}, nil }

type client struct{ conn *rpc.Client }

func (c client) Put(key string, value []byte) error {
	return c.conn.Call("Plugin.Put", Entry{key, value}, new(struct{}))
}

func (c client) Get(key string) (value []byte, err error) {
	err = c.conn.Call("Plugin.Get", key, &value)
	return value, err
}

type server struct{ store Store }

func (s server) Put(e Entry, _ *struct{}) error { return s.store.Put(e.Key, e.Value) }

func (s server) Get(key string, value *[]byte) (err error) {
	*value, err = s.store.Get(key)
	return err
}
