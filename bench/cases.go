package main

import "time"

// callCase is one load, put on several systems. The first is the one that the others are compared with.
type callCase struct {
	name, title string
	systems     []system

	size     int           // of the data; 64 if 0
	callers  int           // 1 if 0
	period   time.Duration // from the start of one call to that of the next
	deadline bool          // each call has one
	relay    bool          // each call makes a callback
	stream   bool
	busy     bool // other processes want every core
}

var (
	everySystem = []system{goPluginGRPC, pluginart, pluginartSocket, goPluginNetRPC, drpc, bareSocket}
	rivals      = everySystem[:3]
	withPlain   = []system{goPluginGRPC, pluginart, pluginartPlain, pluginartSocket}
)

var callCases = []callCase{
	{name: "small", title: "64 bytes, one caller", systems: everySystem},
	{name: "deadline", title: "The same with a deadline on each call", systems: rivals, deadline: true},
	{name: "callers", title: "64 bytes, 64 callers", systems: everySystem[:5], callers: 64},
	{name: "large", title: "1 MiB each way", systems: everySystem, size: 1 << 20},
	{name: "stream", title: "A stream of 64-byte items; times are per item", systems: append(rivals[:3:3], drpc), stream: true},
	{name: "callback", title: "A call that makes one callback", systems: withPlain, relay: true},
	{name: "callback-deadline", title: "The same with a deadline on each call", systems: withPlain, relay: true, deadline: true},
	{name: "busy", title: "64 bytes while other processes want every core", systems: everySystem, busy: true},
	{name: "sparse", title: "One call a millisecond", systems: everySystem, period: time.Millisecond},
	{name: "remote", title: "64 bytes over TLS on loopback", systems: []system{grpcTLS, pluginartTLS}},
	{name: "python", title: "64 bytes to a Python plugin", systems: python.systems()},
	{name: "typescript", title: "64 bytes to a TypeScript plugin", systems: typescript.systems()},
}
