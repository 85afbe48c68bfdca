package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	// The read buffer starts small, so that an idle connection is cheap, and grows while reads fill it.
	minBuffer = 4 << 10
	maxBuffer = MaxPayload + 2*HeaderSize
	// batch is how much is read at once, unless a longer frame has begun. Small
	// messages are then used while they are still in the processor's cache.
	batch = 24 << 10
)

// ErrProtocol is wrapped by every error that means the peer broke the protocol.
var ErrProtocol = errors.New("protocol error")

// Errorf returns an error that wraps ErrProtocol.
func Errorf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrProtocol, fmt.Sprintf(format, args...))
}

// Reader cuts a byte stream into frames. The zero value is ready for use.
type Reader struct {
	buf        []byte
	start, end int
	placed     []byte // what has come of a payload that goes elsewhere; its capacity is the whole
	headerOnly bool   // the next frame is likely to be placed too
}

// Buffered reports whether any bytes are read but not yet returned.
func (r *Reader) Buffered() bool { return r.end > r.start }

// Next returns the next frame if all of it is buffered. Its payload is good until the next Fill.
// Of a frame that has only begun, it returns what the header says, if that has come.
func (r *Reader) Next() (f Frame, ok bool, err error) {
	b := r.buf[r.start:r.end]
	if len(b) < HeaderSize {
		return f, false, nil
	}
	length := binary.LittleEndian.Uint32(b)
	if length > MaxPayload {
		return f, false, Errorf("a frame claims %d bytes; the limit is %d", length, MaxPayload)
	}
	f = Frame{Kind: Kind(b[4]), Flags: Flags(b[5]), ID: binary.LittleEndian.Uint64(b[8:])}
	switch size := HeaderSize + int(length); {
	case r.placed != nil && len(r.placed) == int(length):
		f.Payload, r.placed, r.headerOnly = r.placed, nil, f.Flags&More != 0
		r.start += HeaderSize
	case len(b) >= size:
		f.Payload, r.headerOnly = b[HeaderSize:size:size], false
		r.start += size
	default:
		return f, false, nil
	}
	return f, true, nil
}

// Place has the payload of the frame that Next has begun read straight to the start of room, if it fits.
func (r *Reader) Place(room []byte) {
	b := r.buf[r.start:r.end]
	if length := int(binary.LittleEndian.Uint32(b)); r.placed == nil && length <= len(room) {
		r.placed, r.end = append(room[:0:length], b[HeaderSize:]...), r.start+HeaderSize
	}
}

// Fill reads from src once, and returns how many bytes came. Call it only when Next has no frame.
func (r *Reader) Fill(src io.Reader) (int, error) {
	var n int
	var err error
	if r.placed != nil {
		n, err = src.Read(r.placed[len(r.placed):cap(r.placed)])
		r.placed = r.placed[:len(r.placed)+n]
	} else {
		n, err = src.Read(r.room())
		r.end += n
	}
	switch {
	case n > 0:
		return n, nil
	case errors.Is(err, io.EOF) && r.Buffered():
		return 0, io.ErrUnexpectedEOF
	}
	return 0, err
}

// room returns the part of the buffer to read into.
func (r *Reader) room() []byte {
	pending := r.buf[r.start:r.end]
	if r.end == len(r.buf) && len(r.buf) < maxBuffer {
		r.buf = make([]byte, min(max(minBuffer, 4*len(r.buf)), maxBuffer))
	}
	r.start, r.end = 0, copy(r.buf, pending)
	limit := len(r.buf)
	if r.end < HeaderSize && r.headerOnly {
		limit = HeaderSize
	} else if r.end < HeaderSize || binary.LittleEndian.Uint32(r.buf) < batch-HeaderSize {
		limit = min(limit, r.end+batch)
	}
	return r.buf[r.end:limit]
}

// Read returns the next frame, reading from src as needed.
func (r *Reader) Read(src io.Reader) (Frame, error) {
	for {
		f, ok, err := r.Next()
		if ok || err != nil {
			return f, err
		}
		if _, err := r.Fill(src); err != nil {
			return f, err
		}
	}
}

// readMagic reads up to and past the magic and the version. What comes before
// them goes to stray, or is an error if stray is nil.
func (r *Reader) readMagic(src io.Reader, stray io.Writer) error {
	for {
		b := r.buf[r.start:r.end]
		skip := beforeMagic(b)
		if skip > 0 {
			if stray == nil {
				return Errorf("the peer does not speak pluginart's protocol: it began with %q", b[:min(len(b), 32)])
			}
			_, _ = stray.Write(b[:skip]) // A log that fails must not stop the handshake.
			r.start += skip
		}
		if b = b[skip:]; len(b) > len(Magic) {
			r.start += len(Magic) + 1
			if version := b[len(Magic)]; version != Version {
				return Errorf("the peer speaks protocol version %d and this side %d; upgrade the older one", version, Version)
			}
			return nil
		}
		if _, err := r.Fill(src); err != nil {
			return err
		}
	}
}

// beforeMagic counts the leading bytes of b that cannot be part of the magic.
func beforeMagic(b []byte) int {
	if i := bytes.Index(b, []byte(Magic)); i >= 0 {
		return i
	}
	i := max(0, len(b)-len(Magic))
	for !bytes.HasPrefix([]byte(Magic), b[i:]) {
		i++
	}
	return i
}
