// Package wire is the byte format of docs/protocol.md: frames, their fields and
// the handshake. It keeps no state about calls.
package wire

import "encoding/binary"

// Magic and Version open the connection in each direction.
const (
	Magic   = "\x89PLUGART"
	Version = 1
)

// Sizes that the protocol fixes.
const (
	HeaderSize = 16
	// MaxPayload is the most that one frame carries.
	MaxPayload = 64 << 10
	// MaxControl is the most that a joined HELLO, RESULT or CONTRACT carries.
	MaxControl = 16 << 20
	// MaxMetadata is the most metadata that a call carries.
	MaxMetadata = 32 << 10
	// MessageOverhead is what a streamed message costs in credit beyond its length.
	MessageOverhead = 64
)

// The variables that a host sets for a plugin it starts.
const (
	EnvTransport    = "PLUGINART_TRANSPORT"
	EnvSharedMemory = "PLUGINART_SHM_FD"
)

// Kind says what a frame is.
type Kind uint8

// The kinds.
const (
	KindHello Kind = iota + 1
	KindCall
	KindData
	KindEnd
	KindResult
	KindCancel
	KindCredit
	KindPing
	KindPong
	KindGoodbye
	KindAbort
	KindContract
	KindKeep
	KindSize
)

// Flags qualify a frame.
type Flags uint8

// The flags.
const (
	More          Flags = 0x01
	ClientStreams Flags = 0x02
	ServerStreams Flags = 0x04
	Nested        Flags = 0x08
	Alone         Flags = 0x10
	Outlives      Flags = 0x20
	Skippable     Flags = 0x80
)

// Frame is one frame.
type Frame struct {
	Kind    Kind
	Flags   Flags
	ID      uint64
	Payload []byte
}

// Append appends f to b, as several frames if its payload needs them.
func (f Frame) Append(b []byte) []byte {
	for len(f.Payload) > MaxPayload {
		b = append(appendHeader(b, f.Kind, f.Flags|More, f.ID, MaxPayload), f.Payload[:MaxPayload]...)
		f.Payload = f.Payload[MaxPayload:]
	}
	return append(appendHeader(b, f.Kind, f.Flags, f.ID, len(f.Payload)), f.Payload...)
}

// AppendHeader appends only the header of f, whose payload fits one frame.
func (f Frame) AppendHeader(b []byte) []byte {
	return appendHeader(b, f.Kind, f.Flags, f.ID, len(f.Payload))
}

func appendHeader(b []byte, kind Kind, flags Flags, id uint64, length int) []byte {
	b = binary.LittleEndian.AppendUint64(b, uint64(length)|uint64(kind)<<32|uint64(flags)<<40)
	return binary.LittleEndian.AppendUint64(b, id)
}
