// Package prefixed is the framing of the bare socket: a length, then the bytes.
package prefixed

import (
	"bufio"
	"encoding/binary"
	"io"
	"slices"
)

// HeaderSize is the size of the length.
const HeaderSize = 4

// Append appends data to buf as one message.
func Append(buf, data []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(buf, uint32(len(data))), data...)
}

// Read reads one message, with its length, over buf.
func Read(r *bufio.Reader, buf []byte) ([]byte, error) {
	header, err := r.Peek(HeaderSize)
	if err != nil {
		return nil, err
	}
	size := HeaderSize + int(binary.LittleEndian.Uint32(header))
	buf = slices.Grow(buf[:0], size)[:size]
	_, err = io.ReadFull(r, buf)
	return buf, err
}
