package apisix

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/pluginart/pluginart/runtime/codec"
)

// The types of frame. An answer has the type of its call.
const (
	frameError byte = iota
	framePrepare
	frameRequest
	frameInfo
	frameResponse
)

const (
	headerBytes = 4
	maxPayload  = 1<<24 - 1

	// idleTimeout is longer than the 180 s for which APISIX keeps a connection,
	// because it does not retry on one that we have closed.
	idleTimeout = 10 * time.Minute
	// ioTimeout is how long APISIX itself waits for us.
	ioTimeout = time.Minute
)

var errTooLarge = fmt.Errorf("APISIX's limit of %d bytes for a message is exceeded", maxPayload)

// link is a connection from an nginx worker. It carries one call at a time.
type link struct {
	conn net.Conn
	in   *bufio.Reader
	out  []byte
}

func newLink(conn net.Conn) *link { return &link{conn: conn, in: bufio.NewReader(conn)} }

// read returns a frame. Its payload is good until the next read.
func (l *link) read(timeout time.Duration) (kind byte, payload []byte, err error) {
	if err := l.conn.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return 0, nil, err
	}
	header, err := l.take(headerBytes)
	if err != nil {
		return 0, nil, err
	}
	kind = header[0]
	payload, err = l.take(int(binary.BigEndian.Uint32(header) & maxPayload))
	return kind, payload, err
}

func (l *link) take(n int) ([]byte, error) {
	if n > l.in.Size() {
		b := make([]byte, n)
		_, err := io.ReadFull(l.in, b)
		return b, err
	}
	b, err := l.in.Peek(n)
	if err == nil {
		_, err = l.in.Discard(n)
	}
	return b, err
}

// write sends a frame. After errTooLarge nothing was sent, and the link is still good.
func (l *link) write(kind byte, m codec.Message) error {
	encoded, err := codec.Encode(m)
	if err != nil {
		return err
	}
	defer encoded.Release()
	payload := encoded.Bytes()
	if len(payload) > maxPayload {
		return errTooLarge
	}
	frame := append(binary.BigEndian.AppendUint32(l.out[:0], uint32(kind)<<24|uint32(len(payload))), payload...)
	if cap(frame) <= l.in.Size() {
		l.out = frame
	}
	deadlineErr := l.conn.SetWriteDeadline(time.Now().Add(ioTimeout))
	_, err = l.conn.Write(frame)
	return errors.Join(deadlineErr, err)
}
