// Package textfile turns text, however an editor or shell saved it, into UTF-8 with \n line ends.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode drops a byte-order mark, converts UTF-16 and UTF-32, and turns CRLF and CR into \n.
//
// Bytes of a legacy code page are passed through, since which page it is cannot be known:
// the result may be invalid UTF-8, which a caller allows in comments and refuses elsewhere.
func Decode(data []byte) (string, error) {
	text := string(data)
	if width, order := detect(data); width > 1 {
		var err error
		if text, err = decodeWide(data, width, order); err != nil {
			return "", err
		}
	}
	text = strings.TrimLeft(text, "\uFEFF")
	if strings.Contains(text, "\r") {
		text = lineEnds.Replace(text)
	}
	return text, nil
}

// Read returns the decoded text of a file of at most limit bytes.
func Read(path string, limit int64) (string, error) {
	data, err := ReadBytes(path, limit)
	if err != nil {
		return "", err
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadBytes returns the undecoded bytes of a file of at most limit bytes.
func ReadBytes(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes", path, limit)
	}
	return data, nil
}

// detect returns the bytes per code unit. Without a mark, UTF-16 shows by the
// zero half of a first character that is ASCII.
func detect(data []byte) (int, binary.ByteOrder) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xff\xfe\x00\x00"):
		return 4, binary.LittleEndian
	case starts("\x00\x00\xfe\xff"):
		return 4, binary.BigEndian
	case starts("\xff\xfe"), len(data) >= 2 && data[0] != 0 && data[1] == 0:
		return 2, binary.LittleEndian
	case starts("\xfe\xff"), len(data) >= 2 && data[0] == 0 && data[1] != 0:
		return 2, binary.BigEndian
	}
	return 1, nil
}

func decodeWide(data []byte, width int, order binary.ByteOrder) (string, error) {
	var text strings.Builder
	for len(data) >= width {
		r, size := nextRune(data, width, order)
		if !utf8.ValidRune(r) {
			break
		}
		text.WriteRune(r)
		data = data[size:]
	}
	if len(data) > 0 {
		return "", errors.New("the text starts like UTF-16 or UTF-32 but is damaged or binary; save it as UTF-8")
	}
	return text.String(), nil
}

func nextRune(data []byte, width int, order binary.ByteOrder) (rune, int) {
	if width == 4 {
		return rune(order.Uint32(data)), 4
	}
	r := rune(order.Uint16(data))
	if utf16.IsSurrogate(r) && len(data) >= 4 {
		if pair := utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); pair != utf8.RuneError {
			return pair, 4
		}
	}
	return r, 2
}
