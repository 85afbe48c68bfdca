package dynamic_test

import (
	"strings"
	"testing"
)

func BenchmarkEncodeLongLists(b *testing.B) {
	c := parse(`table Row { id: long; name: string; score: double; ok: bool; } table M { rows: [Row]; data: [ubyte]; }`)
	for name, item := range map[string]string{"rows": `{"id":123456,"name":"n654321","score":12.5,"ok":true},`, "data": "17,"} {
		text := "{" + name + ": [" + strings.Repeat(item, 1<<20/len(item)) + "]}"
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				c.encode(b, text)
			}
		})
	}
}
