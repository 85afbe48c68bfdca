// Package hosttrace lets the command watch a host in ways that are no part of the host's API.
package hosttrace

// HandshakeKey is a key for the context of host.New. Its value, a func([]*rpc.ServiceInfo), is told
// what each accepted process serves, before its start hook runs and so even if that fails.
type HandshakeKey struct{}
