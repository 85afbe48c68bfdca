package generated_test

import (
	"bytes"
	"flag"
	"runtime"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/testdata/contracts/go/every"
)

// survive decodes any bytes. A value that results must be whole: it encodes, and
// that message means the same.
func survive(t *testing.T, b []byte) (decoded bool) {
	var got every.Everything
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
	if second := marshal(t, unmarshal(t, first, new(every.Everything))); !bytes.Equal(first, second) {
		t.Fatalf("%x changes on a second round trip", b)
	}
	return true
}

func TestEveryTruncationIsAnError(t *testing.T) {
	b := marshal(t, &every.Everything{Name: "abc", Tree: sample().Tree}) // It ends in no padding.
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

var everyChange = flag.Bool("damage.full", false, "try every value at every byte of the large message too")

func TestNoChangeOfOneByteDoesHarm(t *testing.T) {
	damage(t, marshal(t, &every.Everything{Name: "abc", Tree: sample().Tree, Many: sample().Many}), true)
	damage(t, marshal(t, sample()), *everyChange)
}

func damage(t *testing.T, b []byte, everyValue bool) {
	var before, after runtime.MemStats
	for i, original := range b {
		runtime.ReadMemStats(&before)
		changes := []byte{0, 0xff, original ^ 1, original ^ 0x80, original + 4, original - 4}
		for _, b[i] = range changes {
			survive(t, b)
		}
		tries := uint64(len(changes))
		for value := 0; everyValue && value < 256; value++ {
			b[i] = byte(value)
			_ = codec.Unmarshal(b, new(every.Everything))
			tries++
		}
		b[i] = original
		runtime.ReadMemStats(&after)
		if mean := (after.TotalAlloc - before.TotalAlloc) / tries; mean > 16*uint64(len(b)) {
			t.Errorf("a change of byte %d allocates %d bytes for a message of %d", i, mean, len(b))
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(marshal(f, sample()))
	f.Add(marshal(f, &every.Everything{Tree: sample().Tree}))
	f.Add(marshal(f, &every.Everything{Many: sample().Many}))
	f.Fuzz(func(t *testing.T, b []byte) { survive(t, b) })
}
