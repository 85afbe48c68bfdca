package codec

import "fmt"

// prefixSize is the bytes of the length before a size-prefixed buffer.
const prefixSize = 4

// MarshalSizePrefixed is [Marshal] with the message's length in front, so that
// messages can follow one another in a file.
func MarshalSizePrefixed(m Message) ([]byte, error) {
	b, err := bytesOf(m, prefixSize)
	if err == nil {
		le.PutUint32(b, uint32(len(b)-prefixSize))
	}
	return b, err
}

// UnmarshalSizePrefixed is [Unmarshal] for the size-prefixed message at the
// start of b. It returns the bytes after that message.
func UnmarshalSizePrefixed(b []byte, m Message) (rest []byte, err error) {
	message, rest, err := CutSizePrefixed(b)
	if err == nil {
		err = Unmarshal(message, m)
	}
	return rest, err
}

// CutSizePrefixed returns the size-prefixed message at the start of b, without
// its prefix, and the bytes after it.
func CutSizePrefixed(b []byte) (message, rest []byte, err error) {
	if len(b) < prefixSize {
		return nil, nil, fmt.Errorf("malformed message: %d bytes are too few for a size prefix", len(b))
	}
	size, b := le.Uint32(b), b[prefixSize:]
	if uint64(size) > uint64(len(b)) {
		return nil, nil, fmt.Errorf("malformed message: its size prefix says %d bytes, but %d follow", size, len(b))
	}
	return b[:size], b[size:], nil
}

// looksSizePrefixed wants a root offset after the size, since the root offset of an empty table passes for a size.
func looksSizePrefixed(b []byte) bool {
	message, rest, _ := CutSizePrefixed(b)
	return len(message) >= minTable && len(rest) == 0 && le.Uint32(message) > 0 && int64(le.Uint32(message)) < int64(len(message))
}
