package dynamic_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/dynamic/dynamictest"
	"github.com/pluginart/pluginart/runtime/codec"
)

func TestNewerMembersAndValuesDecode(t *testing.T) {
	newer := parse(`table A {} table B { s: string; } union U { A, B } enum E: byte { X, Y } table M { u: U; e: E; us: [U]; more: int; }`)
	older := parse(`table A {} union U { A } enum E: byte { X } table M { u: U; e: E; us: [U]; }`)
	buf := newer.encode(t, `{u_type: B, u: {s: "s"}, e: Y, us_type: [A, B, NONE], us: [{}, {}, null], more: 1}`)
	equal(t, "decoded", older.decode(t, buf), `{"u_type":2,"e":1,"us_type":["A",2,"NONE"],"us":[{},null,null]}`)
}

func TestDefaultsGiveEveryFieldAKey(t *testing.T) {
	c := parse(`attribute "nullable"; enum E: byte { X, Y } table A {} union U { A }
		table M { n: int = 3; e: E = Y; o: int = null; s: string = "x"; ns: string (nullable); v: [int]; a: A; u: U; us: [U]; old: int (deprecated); }`)
	equal(t, "decoded", string(must(dynamic.Decode(c.s, c.table, c.encode(t, "{}"), dynamic.Options{Defaults: true}))),
		`{"n":3,"e":"Y","o":null,"s":"x","ns":null,"v":[],"a":null,"u_type":"NONE","u":null,"us_type":[],"us":[]}`)
}

func TestMissingRequiredFieldIsAnError(t *testing.T) {
	c := parse(`table M { s: string (required); }`)
	_, err := dynamic.Decode(c.s, c.table, parse(`table M {}`).encode(t, "{}"), dynamic.Options{})
	if err == nil || !strings.Contains(err.Error(), "required field M.s is missing") {
		t.Errorf("got %v", err)
	}
}

// node writes a table whose first field is a vector of kids, if it has any.
func node(b *flatbuffers.Builder, kids ...flatbuffers.UOffsetT) flatbuffers.UOffsetT {
	var vector flatbuffers.UOffsetT
	if len(kids) > 0 {
		vector = b.CreateVectorOfTables(kids)
	}
	b.StartObject(1)
	b.PrependUOffsetTSlot(0, vector, 0)
	return b.EndObject()
}

// chain returns levels of nodes, each of which lists the next one fanOut times.
func chain(levels, fanOut int) []byte {
	b := flatbuffers.NewBuilder(0)
	last := node(b)
	for range levels - 1 {
		kids := make([]flatbuffers.UOffsetT, fanOut)
		for i := range kids {
			kids[i] = last
		}
		last = node(b, kids...)
	}
	b.Finish(last)
	return b.FinishedBytes()
}

func TestBudgetsScaleWithTheMessage(t *testing.T) {
	c := parse(`table M { kids: [M]; name: string; }`)
	for want, buf := range map[string][]byte{"budget": chain(40, 2), "deeper than 1000": chain(100_000, 1)} {
		if _, err := dynamic.DecodeValue(c.s, c.table, buf, dynamic.Options{}); !errors.Is(err, codec.ErrLimit) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a limit: %s", err, want)
		}
	}
	c.encode(t, c.decode(t, chain(codec.MaxDepth, 1)))

	b, kids := flatbuffers.NewBuilder(0), make([]flatbuffers.UOffsetT, 2_000_000)
	for i := range kids {
		kids[i] = node(b)
	}
	b.Finish(node(b, kids...))
	if got := must(dynamic.DecodeValue(c.s, c.table, b.FinishedBytes(), dynamic.Options{})).Get("kids").([]any); len(got) != len(kids) {
		t.Errorf("got %d kids", len(got))
	}
}

func TestNestedBuffersShareOneBudget(t *testing.T) {
	c := parse(`table Node { kids: [Node]; } table Box { node: [ubyte] (nested_flatbuffer: "Node"); } table M { boxes: [Box]; }`)
	boxes := make([]any, 1000)
	for i := range boxes {
		boxes[i] = map[string]any{"node": chain(14, 2)}
	}
	for n, want := range map[int]error{1: nil, 1000: codec.ErrLimit} {
		buf := must(dynamic.EncodeValue(c.s, c.table, map[string]any{"boxes": boxes[:n]}))
		if _, err := dynamic.DecodeValue(c.s, c.table, buf, dynamic.Options{}); !errors.Is(err, want) {
			t.Errorf("%d boxes: got %v, want %v", n, err, want)
		}
	}
}

func TestDamagedMessagesNeverPanic(t *testing.T) {
	c := in(everything(), "")
	refused := 0
	try := func(buf []byte) {
		if _, err := dynamic.DecodeValue(c.s, c.table, buf, dynamic.Options{}); err != nil {
			refused++
		}
	}
	for seed := range uint64(2) {
		buf := dynamictest.Message(t, c.s, c.table, seed)
		for i, b := range bytes.Clone(buf) {
			try(buf[:i:i])
			for _, changed := range []byte{0, 0xff, b ^ 1, b ^ 0x80, b + 4} {
				buf[i] = changed
				try(buf)
			}
			buf[i] = b
		}
	}
	small := c.encode(t, `{name: "n", tree: {kids: [{name: "k"}]}, many_type: [Text], many: ["t"], nested: {}}`)
	for i, b := range bytes.Clone(small) {
		for range 256 {
			small[i]++
			try(small)
		}
		small[i] = b
	}
	if refused == 0 {
		t.Error("no damage was noticed")
	}
}

func FuzzDecode(f *testing.F) {
	c := in(everything(), "")
	for seed := range uint64(8) {
		f.Add(dynamictest.Message(f, c.s, c.table, seed), seed%2 == 0)
	}
	f.Fuzz(func(t *testing.T, buf []byte, defaults bool) {
		if text, err := dynamic.Decode(c.s, c.table, buf, dynamic.Options{Defaults: defaults}); err == nil {
			if _, err := dynamic.Parse(text); err != nil {
				t.Fatalf("%v in %s", err, text)
			}
		}
	})
}
