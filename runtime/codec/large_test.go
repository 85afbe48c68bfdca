package codec

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"unsafe"
)

// views reads one vector in every way at once, as a message whose fields share it is read.
type views struct {
	text        string
	first, next []byte
	words       []uint32
	flags       []bool
	order       string
}

func (v *views) EncodeTable(e *Encoder) Offset {
	text := e.String(v.text)
	e.StartTable(1)
	e.AddOffset(0, text)
	return e.EndTable()
}

func (v *views) DecodeTable(t Table) {
	for _, way := range v.order {
		switch way {
		case 't':
			v.text = ReadString(t, 0, "")
		case 'b':
			v.first, v.next = ReadBytes(t, 0), v.first
		case 'f':
			v.flags = ReadScalars[bool](t, 0)
		}
	}
}

func inside(b []byte, p unsafe.Pointer) bool {
	return uintptr(p)-uintptr(unsafe.Pointer(&b[0])) < uintptr(len(b))
}

func TestAdoptedMessageLendsItsMemoryToOneValue(t *testing.T) {
	want := strings.Repeat("\x02", 1000)
	for _, order := range []string{"tbb", "btb", "fbbt"} {
		b, err := Marshal(&views{text: want})
		got := &views{order: order}
		if err != nil || Adopt(b, got) != nil {
			t.Fatal(err)
		}
		places := []bool{inside(b, unsafe.Pointer(unsafe.StringData(got.text))), inside(b, unsafe.Pointer(&got.next[0])), inside(b, unsafe.Pointer(&got.first[0]))}
		if wantPlaces := []bool{order[0] == 't', order[0] != 't', false}; !slices.Equal(places, wantPlaces) {
			t.Errorf("%s: in place are %v, want %v", order, places, wantPlaces)
		}
		clear(got.next)
		if got.text != want || string(got.first) != want || got.flags != nil && *(*byte)(unsafe.Pointer(&got.flags[0])) != 1 {
			t.Errorf("%s: a change to one value changed another", order)
		}
	}
}

type wordsView views

func (v *wordsView) DecodeTable(t Table) {
	v.words, v.first = ReadScalars[uint32](t, 0), ReadBytes(t, 1)
}

func (v *wordsView) EncodeTable(e *Encoder) Offset {
	b, words := e.Vector(len(v.words), 4, 4)
	PutAll(b, v.words)
	b, first := e.Vector(len(v.first), 1, 1)
	copy(b, v.first)
	e.StartTable(2)
	e.AddOffset(0, words)
	e.AddOffset(1, first)
	return e.EndTable()
}

func TestOnlyLargeAlignedVectorsStayInPlace(t *testing.T) {
	want := &wordsView{words: slices.Repeat([]uint32{1, 1 << 31}, maxKept), first: []byte("small")}
	encoded, err := Marshal(want)
	if err != nil {
		t.Fatal(err)
	}
	for shift := range 2 {
		b, got := append(make([]byte, shift), encoded...)[shift:], new(wordsView)
		if err := Adopt(b, got); err != nil || !slices.Equal(got.words, want.words) || !bytes.Equal(got.first, want.first) {
			t.Fatalf("shifted by %d: wrong values, or %v", shift, err)
		}
		if inside(b, unsafe.Pointer(&got.words[0])) != (shift == 0) || inside(b, unsafe.Pointer(&got.first[0])) {
			t.Errorf("shifted by %d: the wrong vectors are in place", shift)
		}
	}
}

func TestCopyInStepsIsWhole(t *testing.T) {
	from := bytes.Repeat([]byte("seventeen letters"), copyStep/8)
	for _, size := range []int{0, copyStep - 1, copyStep, copyStep + 1, 2 * copyStep, len(from)} {
		to := make([]byte, size+1)
		if copyLong(to, from[:size]); !bytes.Equal(to[:size], from[:size]) || to[size] != 0 {
			t.Errorf("a copy of %d bytes differs", size)
		}
	}
}
