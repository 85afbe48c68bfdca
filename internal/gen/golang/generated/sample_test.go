package generated_test

import (
	"math"
	"testing"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/testdata/contracts/go/every"
)

// sample has a value in every kind of field, and no NaN, so that it equals itself.
func sample() *every.Everything {
	leaf := &every.Node{Name: "leaf"}
	return &every.Everything{
		Name: "all é",
		Scalars: &every.Scalars{
			B: true, I8: math.MinInt8, U8: math.MaxUint8, I16: math.MinInt16, U16: math.MaxUint16,
			I32: math.MinInt32, U32: math.MaxUint32, I64: math.MinInt64, U64: math.MaxUint64,
			F32: 1.5, F64: math.Inf(-1), Tide: every.TideLow, Span: every.SpanLeast,
			Big: every.BigTop, Lamps: every.LampsPort | every.LampsMast,
		},
		Defaults:  &every.Defaults{Hex: 1, List: []int32{2}},
		Optionals: &every.Optionals{B: new(false), N: new(int32(0)), X: new(2.5), Text: new(""), List: []int32{}},
		Vectors: &every.Vectors{
			Bools: []bool{true, false}, Bytes: []byte{1, 2, 3}, Signed: []int8{-1}, Shorts: []int16{-2, 3},
			Longs: []int64{math.MinInt64}, Ulongs: []uint64{math.MaxUint64}, Floats: []float32{0.25}, Doubles: []float64{-0.5},
			Strings: []string{"a", "", "c"}, Tides: []every.Tide{every.TideHigh},
			Points: []every.Point{{X: 1}, {Y: 2}}, Padded: []every.Padded{{Flag: true, Depth: 3}}, Aligned: []byte{9},
			ByLabel:  []*every.EveryPartsItem{{Label: "a"}, {Label: "b", Count: 1}},
			BySerial: []*every.EveryItem{{Serial: 1, Note: "n"}},
			ByNumber: []every.Buoy{{Number: 1, At: every.Point{Z: 3}}},
		},
		Shuffled: &every.Shuffled{First: 1, Choice: &every.Empty{}, Last: "z"},
		Tree:     &every.Node{Kids: []*every.Node{leaf, {Kids: []*every.Node{leaf}}}},
		At:       &every.Point{},
		Grid: &every.Grid{
			ID: [5]byte{1, 2, 3, 4, 5}, Corners: [2]every.Point{{X: 1}, {Z: 2}},
			Tides: [3]every.Tide{2: every.TideLow}, Stamps: [2]int64{-1, 1}, Inner: every.Padded{Depth: 4},
		},
		Choice: &every.ChoiceOther{Value: &every.EveryItem{Serial: 7}},
		Mixed:  &every.MixedText{},
		Many: []every.Mixed{
			leaf, nil, &every.Point{X: 5}, &every.MixedWide{Value: &every.Padded{Depth: 6}}, &every.MixedText{Value: "t"},
		},
		Hashed32: 8, Hashed64: -9,
		Broad:  &every.BroadBehind{Value: leaf},
		Broads: []every.Broad{&every.BroadBeyond{Value: &every.EveryItem{}}},
	}
}

func marshal(t testing.TB, m codec.Message) []byte {
	t.Helper()
	b, err := codec.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func unmarshal[M codec.Message](t testing.TB, b []byte, m M) M {
	t.Helper()
	if err := codec.Unmarshal(b, m); err != nil {
		t.Fatal(err)
	}
	return m
}
