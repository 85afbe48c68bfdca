package codec

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"
)

// node is table Node { kids: [Node]; name: string; }.
type node struct {
	kids []*node
	name string
}

func (m *node) EncodeTable(e *Encoder) Offset {
	kids, name := WriteTables(e, m.kids), WriteString(e, m.name, "")
	e.StartTable(2)
	e.AddOffset(0, kids)
	e.AddOffset(1, name)
	return e.EndTable()
}

func (m *node) DecodeTable(t Table) {
	m.kids, m.name = ReadTables[node](t, 0), ReadString(t, 1, "")
}

// wide reads a node into 4 KiB, as a table with many unset fields would.
type wide struct {
	kids []*wide
	_    [4096]byte
}

func (*wide) EncodeTable(*Encoder) Offset { return 0 }
func (m *wide) DecodeTable(t Table)       { m.kids = ReadTables[wide](t, 0) }

// script writes buffers that no value gives.
type script func(e *Encoder) Offset

func (s script) EncodeTable(e *Encoder) Offset { return s(e) }
func (script) DecodeTable(Table)               {}

// parent writes a node that lists the same child n times.
func parent(e *Encoder, child Offset, n int) Offset {
	kids := e.Offsets(n, func(int) Offset { return child })
	e.StartTable(1)
	e.AddOffset(0, kids)
	return e.EndTable()
}

func tower(levels, width int) script {
	return func(e *Encoder) Offset {
		top := e.Table(&node{})
		for range levels - 1 {
			top = parent(e, top, width)
		}
		return top
	}
}

func marshal(t *testing.T, m Message) []byte {
	t.Helper()
	b, err := Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func wantLimit(t *testing.T, err error, text string) {
	t.Helper()
	if !errors.Is(err, ErrLimit) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want ErrLimit naming %q", err, text)
	}
}

func TestSharedChildrenExhaustTheBudget(t *testing.T) {
	b := marshal(t, tower(40, 2))
	wantLimit(t, Unmarshal(b, new(node)), "budget")
	wantLimit(t, Unmarshal(b, new(wide)), "budget")
	if err := Unmarshal(marshal(t, tower(10, 2)), new(node)); err != nil {
		t.Errorf("modest sharing: %v", err)
	}
}

func TestASharedStringExhaustsTheBudget(t *testing.T) {
	b := marshal(t, script(func(e *Encoder) Offset {
		return parent(e, e.Table(&node{name: strings.Repeat("x", 100_000)}), 10_000)
	}))
	wantLimit(t, Unmarshal(b, new(node)), "budget")
}

func TestDepthIsLimited(t *testing.T) {
	deepest := new(node)
	if err := Unmarshal(marshal(t, tower(MaxDepth, 1)), deepest); err != nil {
		t.Fatalf("at the limit: %v", err)
	}
	marshal(t, deepest)
	_, err := Marshal(&node{kids: []*node{deepest}})
	wantLimit(t, err, "deeper than 1000")
	for _, levels := range []int{MaxDepth + 1, 100_000} {
		wantLimit(t, Unmarshal(marshal(t, tower(levels, 1)), new(node)), "deeper than 1000")
	}
}

func TestLongListsDecode(t *testing.T) {
	list := func(n int) []byte {
		nodes, root := make([]node, n), &node{kids: make([]*node, n)}
		for i := range nodes {
			root.kids[i] = &nodes[i]
		}
		return marshal(t, root)
	}
	var got node
	if err := Unmarshal(list(2_000_000), &got); err != nil || len(got.kids) != 2_000_000 {
		t.Errorf("got %d nodes, %v", len(got.kids), err)
	}
	if err := Unmarshal(list(5000), new(wide)); err != nil {
		t.Errorf("wide and sparse tables: %v", err)
	}
}

func TestAValueThatContainsItselfIsRefused(t *testing.T) {
	loop := new(node)
	loop.kids = []*node{loop, loop}
	_, err := Marshal(loop)
	wantLimit(t, err, "contain itself")
}

func TestOutputIsLimited(t *testing.T) {
	doubling := new(node)
	for range 40 {
		doubling = &node{kids: []*node{doubling, doubling}}
	}
	for _, m := range []Message{
		doubling,
		&node{name: strings.Repeat("x", 1<<16)},
		script(func(e *Encoder) Offset { e.Vector(MaxSize, 1024, 8); return 0 }),
	} {
		wantLimit(t, (&Encoder{limit: 1 << 16}).encode(m, 0), "more than 65536 bytes")
	}
	_, err := Marshal(script(func(e *Encoder) Offset {
		e.StartTable(1)
		e.Field(0, 1<<16, 1)
		return e.EndTable()
	}))
	wantLimit(t, err, "inline fields")
}

func TestNilIsAnError(t *testing.T) {
	valid := marshal(t, &node{})
	for _, m := range []Message{nil, (*node)(nil)} {
		if _, err := Marshal(m); err == nil {
			t.Errorf("Marshal took %#v", m)
		}
		if err := Unmarshal(valid, m); err == nil {
			t.Errorf("Unmarshal took %#v", m)
		}
	}
	if _, err := Marshal(&node{kids: []*node{{}, nil}}); err == nil || !strings.Contains(err.Error(), "element 1") {
		t.Errorf("a nil element gave %v", err)
	}
}

func TestOtherPanicsPassThrough(t *testing.T) {
	defer func() {
		if r := recover(); r != "mine" {
			t.Errorf("recovered %v", r)
		}
	}()
	_, _ = Marshal(script(func(*Encoder) Offset { panic("mine") }))
}

func TestAReusedEncoderLeavesNoTrace(t *testing.T) {
	value := &node{name: "a", kids: []*node{{name: "bc"}, {}, {name: "def"}}}
	fresh, used := &Encoder{limit: MaxSize}, &Encoder{limit: MaxSize, buf: bytes.Repeat([]byte{0xff}, 4099)}
	if err := used.encode(&node{kids: []*node{{name: "secret"}, nil}}, 0); err == nil {
		t.Fatal("a nil element was encoded")
	}
	if err := errors.Join(fresh.encode(value, 0), used.encode(value, 0)); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(fresh.Bytes(), used.Bytes()) {
		t.Errorf("fresh %x\nused  %x", fresh.Bytes(), used.Bytes())
	}
}

func TestGrowingAtAnyPointKeepsTheMessage(t *testing.T) {
	value := &node{name: "root", kids: []*node{{name: "a"}, {kids: []*node{{}}}}}
	want := marshal(t, value)
	for size := range len(want) + room {
		e := &Encoder{limit: MaxSize, buf: make([]byte, size)}
		if err := e.encode(value, 0); err != nil || !bytes.Equal(e.Bytes(), want) {
			t.Fatalf("from %d bytes: %x, %v", size, e.Bytes(), err)
		}
	}
}

func TestEqualVtablesAreWrittenOnce(t *testing.T) {
	one, two := marshal(t, &node{kids: []*node{{}}}), marshal(t, &node{kids: []*node{{}, {}}})
	if extra := len(two) - len(one); extra != minTable {
		t.Errorf("a second empty table takes %d bytes, want %d", extra, minTable)
	}
}

func TestAnyNonZeroByteIsTrue(t *testing.T) {
	got := make([]bool, 3)
	GetAll([]byte{0, 1, 0xfe}, got)
	if want := []byte{0, 1, 1}; !bytes.Equal(memoryOf(got), want) {
		t.Errorf("bools are stored as %v, want %v", memoryOf(got), want)
	}
}

func TestVectorsWithoutBulkCopy(t *testing.T) {
	defer func(was bool) { littleEndian = was }(littleEndian)
	littleEndian = false
	want, got, b := []int16{1, -2}, make([]int16, 2), make([]byte, 4)
	PutAll(b, want)
	GetAll(b, got)
	if !bytes.Equal(b, []byte{1, 0, 0xfe, 0xff}) || !reflect.DeepEqual(got, want) {
		t.Errorf("wrote %x, read %v", b, got)
	}
}
