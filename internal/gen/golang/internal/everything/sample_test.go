package everything_test

import (
	"math"
	"testing"

	"github.com/pluginart/pluginart/internal/gen/golang/internal/everything"
	"github.com/pluginart/pluginart/runtime/codec"
)

// sample has a value in every kind of field, and no NaN, so that it equals itself.
func sample() *everything.Everything {
	leaf := &everything.Node{Name: "leaf"}
	return &everything.Everything{
		Name: "all é",
		Scalars: &everything.Scalars{
			B: true, I8: math.MinInt8, U8: math.MaxUint8, I16: math.MinInt16, U16: math.MaxUint16,
			I32: math.MinInt32, U32: math.MaxUint32, I64: math.MinInt64, U64: math.MaxUint64,
			F32: 1.5, F64: math.Inf(-1), Tide: everything.TideLow, Span: everything.SpanLeast,
			Big: everything.BigTop, Lamps: everything.LampsPort | everything.LampsMast,
		},
		Defaults:  &everything.Defaults{Hex: 1, List: []int32{2}},
		Optionals: &everything.Optionals{B: new(false), N: new(int32(0)), X: new(2.5), Text: new(""), List: []int32{}},
		Vectors: &everything.Vectors{
			Bools: []bool{true, false}, Bytes: []byte{1, 2, 3}, Signed: []int8{-1}, Shorts: []int16{-2, 3},
			Longs: []int64{math.MinInt64}, Ulongs: []uint64{math.MaxUint64}, Floats: []float32{0.25}, Doubles: []float64{-0.5},
			Strings: []string{"a", "", "c"}, Tides: []everything.Tide{everything.TideHigh},
			Points: []everything.Point{{X: 1}, {Y: 2}}, Padded: []everything.Padded{{Flag: true, Depth: 3}}, Aligned: []byte{9},
			ByLabel:  []*everything.EveryPartsItem{{Label: "a"}, {Label: "b", Count: 1}},
			BySerial: []*everything.EveryItem{{Serial: 1, Note: "n"}},
			ByNumber: []everything.Buoy{{Number: 1, At: everything.Point{Z: 3}}},
		},
		Shuffled: &everything.Shuffled{First: 1, Choice: &everything.Empty{}, Last: "z"},
		Tree:     &everything.Node{Kids: []*everything.Node{leaf, {Kids: []*everything.Node{leaf}}}},
		At:       &everything.Point{},
		Grid: &everything.Grid{
			ID: [5]byte{1, 2, 3, 4, 5}, Corners: [2]everything.Point{{X: 1}, {Z: 2}},
			Tides: [3]everything.Tide{2: everything.TideLow}, Stamps: [2]int64{-1, 1}, Inner: everything.Padded{Depth: 4},
		},
		Choice: &everything.ChoiceOther{Value: &everything.EveryItem{Serial: 7}},
		Mixed:  &everything.MixedText{},
		Many: []everything.Mixed{
			leaf, nil, &everything.Point{X: 5}, &everything.MixedWide{Value: &everything.Padded{Depth: 6}}, &everything.MixedText{Value: "t"},
		},
		Hashed32: 8, Hashed64: -9,
		Broad:  &everything.BroadBehind{Value: leaf},
		Broads: []everything.Broad{&everything.BroadBeyond{Value: &everything.EveryItem{}}},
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
