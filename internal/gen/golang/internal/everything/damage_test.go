package everything_test

import (
	"bytes"
	"runtime"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/gen/golang/internal/everything"
	"github.com/pluginart/pluginart/runtime/codec"
)

// survive decodes any bytes. A value that results must be whole: it encodes, and
// that message means the same.
func survive(t *testing.T, b []byte) (decoded bool) {
	var got everything.Everything
	if codec.Unmarshal(b[:len(b):len(b)], &got) != nil {
		return false
	}
	first, err := codec.Marshal(&got)
	if err != nil {
		if !strings.Contains(err.Error(), "Unknown") {
			t.Fatalf("%x decodes to a value that does not encode: %v", b, err)
		}
		return true
	}
	if second := marshal(t, unmarshal(t, first, new(everything.Everything))); !bytes.Equal(first, second) {
		t.Fatalf("%x changes on a second round trip", b)
	}
	return true
}

func TestEveryTruncationIsAnError(t *testing.T) {
	b := marshal(t, &everything.Everything{Name: "abc", Tree: sample().Tree}) // It ends in no padding.
	for size := range len(b) {
		if survive(t, b[:size]) {
			t.Errorf("the first %d of %d bytes decode", size, len(b))
		}
	}
	b = marshal(t, sample())
	for size := range len(b) {
		survive(t, b[:size])
	}
}

func TestNoChangeOfOneByteDoesHarm(t *testing.T) {
	b := marshal(t, sample())
	var before, after runtime.MemStats
	for i, original := range b {
		runtime.ReadMemStats(&before)
		for change := range 256 {
			b[i] = byte(change)
			if change%17 == 0 {
				survive(t, b)
			} else {
				_ = codec.Unmarshal(b, new(everything.Everything))
			}
		}
		b[i] = original
		runtime.ReadMemStats(&after)
		if mean := (after.TotalAlloc - before.TotalAlloc) / 256; mean > 16*uint64(len(b)) {
			t.Errorf("a change of byte %d allocates %d bytes for a message of %d", i, mean, len(b))
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(marshal(f, sample()))
	f.Add(marshal(f, &everything.Everything{Tree: sample().Tree}))
	f.Add(marshal(f, &everything.Everything{Many: sample().Many}))
	f.Fuzz(func(t *testing.T, b []byte) { survive(t, b) })
}
