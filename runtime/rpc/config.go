package rpc

import (
	"context"
	"unique"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/internal/gift"
)

// Config is an encoded config table. Configs with the same bytes are equal
// under ==, and share one prepared handler. The zero Config stands for the
// plugin's default configuration.
type Config struct {
	data  unique.Handle[string]
	owner *byte
}

// NewConfig returns the Config for an encoded config table.
func NewConfig(encoded []byte) Config { return Config{data: unique.Make(string(encoded))} }

// IsZero reports whether c stands for the default configuration.
func (c Config) IsZero() bool { return c == Config{} }

// Bytes returns a copy of the encoded table, or nil if c is zero.
func (c Config) Bytes() []byte {
	if c.IsZero() {
		return nil
	}
	return []byte(c.data.Value())
}

// Private returns a Config with the same bytes that equals no other, and so
// shares neither a handler nor cached replies.
func (c Config) Private() Config {
	if !c.IsZero() {
		c.owner = new(byte)
	}
	return c
}

// Conn returns conn with every call made under c.
func (c Config) Conn(conn Conn) Conn {
	configured := func(ctx context.Context, call *Call) error {
		call.Config = c
		return conn.Invoke(ctx, call)
	}
	if gift.Trusted(conn) {
		return gift.Conn[Call](configured)
	}
	return ConnFunc(configured)
}

// WithConfig returns conn with every call made under config, a value of the
// service's config table. Each plugin process prepares it on first use, and
// again after a restart or an expiry; calls carry only a token. To learn at
// once whether the plugin accepts it, use [Check].
func WithConfig(conn Conn, config codec.Message) Conn {
	encoded, err := codec.Marshal(config)
	if err != nil {
		return ConnFunc(func(context.Context, *Call) error {
			return Errorf(InvalidArgument, "encode the configuration: %w", err)
		})
	}
	return NewConfig(encoded).Conn(conn)
}
