package nushell

import (
	"bytes"
	"testing"

	"github.com/vmihailenco/msgpack/v5"
)

// FuzzReader checks that whatever is read can be converted, written, and read again.
func FuzzReader(f *testing.F) {
	f.Add([]byte("\x81\xa4Call\x92\x00\xa8Metadata"))
	f.Add([]byte("\x81\xa6Binary\x81\xa3val\x92\x01\xcc\xff"))
	f.Add([]byte("\x81\xa4List\x81\xa4vals\xdd\xff\xff\xff\xff"))
	f.Add([]byte("\xc6\xff\xff\xff\xff"))
	f.Add(bytes.Repeat([]byte{0x91}, 2*maxMessageDepth))
	f.Fuzz(func(t *testing.T, data []byte) {
		message, err := newReader(bytes.NewReader(data)).next()
		if err != nil {
			return
		}
		_, _ = fromNu(message)
		var out bytes.Buffer
		if err := encode(msgpack.NewEncoder(&out), message); err != nil {
			t.Fatal(err)
		}
		if _, err := newReader(&out).next(); err != nil {
			t.Fatal(err)
		}
	})
}
