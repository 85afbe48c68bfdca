package main

import "time"

// callCase is one load, put on several systems. The first is the one that the others are compared with.
type callCase struct {
	name, title string
	systems     []system // gRPC and pluginart if nil, which makes the case a row of the main table

	size       int           // of the data; 64 if 0
	callers    int           // 1 if 0
	plugins    int           // called in turn; 1 if 0
	period     time.Duration // from the start of one call to that of the next
	work       time.Duration // that the handler does, and that is left out of the figures
	crossing   int           // the size of other calls that go on meanwhile
	noDeadline bool
	relay      bool // each call makes a callback
	stream     bool
	busy       bool // other processes want every core
}

var (
	everySystem = []system{goPluginGRPC, pluginart, pluginartSocket, goPluginNetRPC, drpc, bareSocket}
	rivals      = everySystem[:2]
	sockets     = []system{goPluginGRPC, pluginartSocket, drpc}
)

var callCases = []callCase{
	{name: "small", title: "64 bytes"},
	{name: "callers-4", title: "4 callers", callers: 4},
	{name: "callers-64", title: "64 callers", callers: 64},
	{name: "4KiB", title: "4 KiB", size: 4 << 10},
	{name: "64KiB", title: "64 KiB", size: 64 << 10},
	{name: "1MiB", title: "1 MiB", size: 1 << 20},
	{name: "16MiB", title: "16 MiB", size: 16 << 20},
	{name: "48MiB", title: "48 MiB", size: 48 << 20},
	{name: "work", title: "What is added to 300 µs of work", work: 300 * time.Microsecond},
	{name: "in-turn", title: "8 plugins called in turn", plugins: 8},
	{name: "crossing", title: "64 bytes while calls of 16 MiB cross", crossing: 16 << 20, period: time.Millisecond},
	{name: "stream", title: "An item of a stream", stream: true},
	{name: "callback", title: "A call that makes one callback", relay: true},
	{name: "no-deadline", title: "64 bytes with no deadline", noDeadline: true},

	{name: "others", title: "64 bytes on every system", systems: everySystem},
	{name: "socket-callers", title: "64 callers, with no shared memory", systems: sockets, callers: 64},
	{name: "socket-large", title: "1 MiB, with no shared memory", systems: append(sockets[:3:3], bareSocket), size: 1 << 20},
	{name: "socket-stream", title: "An item of a stream, with no shared memory", systems: sockets, stream: true},
	{name: "busy", title: "64 bytes while other processes want every core", systems: everySystem[:3], busy: true},
	{name: "sparse", title: "One call a millisecond", systems: append(everySystem[:3:3], bareSocket), period: time.Millisecond},
	{name: "remote", title: "64 bytes over TLS on loopback", systems: []system{grpcTLS, pluginartTLS}},
	{name: "python", title: "64 bytes to a Python plugin", systems: python.systems()},
	{name: "typescript", title: "64 bytes to a TypeScript plugin", systems: typescript.systems()},
}
