package generated_test

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"strings"
	"sync"
	"testing"

	flatbuffers "github.com/google/flatbuffers/go"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/testdata/contracts/go/every"
)

func wantEqual(t *testing.T, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

// stockTable reads a buffer's root with the FlatBuffers library.
func stockTable(b []byte) *flatbuffers.Table {
	return &flatbuffers.Table{Bytes: b, Pos: flatbuffers.GetUOffsetT(b)}
}

// field returns the place of a slot within its table.
func field(table *flatbuffers.Table, slot int) flatbuffers.UOffsetT {
	return flatbuffers.UOffsetT(table.Offset(flatbuffers.VOffsetT(4 + 2*slot)))
}

func TestEveryKindOfFieldSurvives(t *testing.T) {
	wantEqual(t, unmarshal(t, marshal(t, sample()), new(every.Everything)), sample())
}

func TestDecodingReplacesEveryField(t *testing.T) {
	wantEqual(t, unmarshal(t, marshal(t, &every.Everything{}), sample()), &every.Everything{})
}

func TestZeroIsSentAsZeroWhateverTheDefault(t *testing.T) {
	wantEqual(t, unmarshal(t, marshal(t, &every.Defaults{}), every.NewDefaults()), &every.Defaults{})
}

func TestTheConstructorHoldsWhatAbsentFieldsReadAs(t *testing.T) {
	empty := marshal(t, &every.Empty{})
	wantEqual(t, marshal(t, every.NewDefaults()), empty)
	got := unmarshal(t, empty, new(every.Defaults))
	if !math.IsNaN(float64(got.Unknown)) {
		t.Errorf("the default nan reads as %v", got.Unknown)
	}
	got.Unknown = 0
	wantEqual(t, got, &every.Defaults{
		Yes: true, Hex: 0x7f, Least: math.MinInt64, Most: math.MaxUint64, Tenth: 0.1, Floor: math.Inf(-1),
		Tide: every.TideHigh, Big: every.BigTop, Lamps: every.LampsMast, Text: `a "b" é`,
	})
}

func TestNegativeZeroKeepsItsSign(t *testing.T) {
	got := unmarshal(t, marshal(t, &every.Scalars{F64: math.Copysign(0, -1)}), new(every.Scalars))
	if !math.Signbit(got.F64) {
		t.Error("-0 became 0")
	}
}

func TestUnsetDiffersFromZeroAndEmpty(t *testing.T) {
	for _, want := range []*every.Optionals{{}, {N: new(int32(0))}, {Text: new("")}, {List: []int32{}}} {
		wantEqual(t, unmarshal(t, marshal(t, want), new(every.Optionals)), want)
	}
}

func TestARequiredStringIsWrittenEmptyAndRefusedMissing(t *testing.T) {
	unmarshal(t, marshal(t, &every.Everything{}), new(every.Everything))
	wantError(t, codec.Unmarshal(marshal(t, &every.Empty{}), new(every.Everything)), "required field every.Everything.name")
}

func TestKeyedVectorsAreWrittenSortedAndLeftAlone(t *testing.T) {
	build := func(a, b int) *every.Vectors {
		labels, serials, numbers := []string{"Z", "a"}, []uint64{1, math.MaxUint64}, []uint16{255, 256}
		return &every.Vectors{
			ByLabel:  []*every.EveryPartsItem{{Label: labels[a]}, {Label: labels[b]}},
			BySerial: []*every.EveryItem{{Serial: serials[a]}, {Serial: serials[b]}},
			ByNumber: []every.Buoy{{Number: numbers[a]}, {Number: numbers[b]}},
		}
	}
	sent := build(1, 0)
	wantEqual(t, unmarshal(t, marshal(t, sent), new(every.Vectors)), build(0, 1))
	wantEqual(t, sent, build(1, 0))
}

func TestEnumsPrintTheirNames(t *testing.T) {
	got := fmt.Sprintln(every.TideLow, every.Tide(-9), every.BigTop, every.Big(math.MaxUint64-1),
		every.LampsPort|every.LampsMast, every.LampsStarboard|0x30, every.Lamps(0))
	wantEqual(t, got, "Low Tide(-9) Top Big(18446744073709551614) Port|Mast Starboard|0x30 0\n")
}

func TestAnUnknownEnumValueIsKept(t *testing.T) {
	wantEqual(t, unmarshal(t, marshal(t, &every.Scalars{Tide: 99}), new(every.Scalars)).Tide, every.Tide(99))
}

func TestAnUnknownMemberIsNotNoneAndIsNotFollowed(t *testing.T) {
	b := marshal(t, &every.Shuffled{Choice: &every.Empty{}, Last: "kept"})
	table := stockTable(b)
	table.MutateByte(table.Pos+field(table, 1), 200)
	table.MutateUint32(table.Pos+field(table, 2), math.MaxUint32)
	got := unmarshal(t, b, new(every.Shuffled))
	wantEqual(t, got, &every.Shuffled{Choice: &every.ChoiceUnknown{Tag: 200}, Last: "kept"})
	_, err := codec.Marshal(got)
	wantError(t, err, "ChoiceUnknown")
}

func TestNilPointersAreErrors(t *testing.T) {
	for text, m := range map[string]codec.Message{
		"*every.Scalars has no value":     &every.Everything{Choice: (*every.Scalars)(nil)},
		"*every.ChoiceOther has no value": &every.Everything{Choice: &every.ChoiceOther{}},
		"*every.MixedText has no value":   &every.Everything{Mixed: (*every.MixedText)(nil)},
		"*every.MixedWide has no value":   &every.Everything{Many: []every.Mixed{&every.MixedWide{}}},
		"element 1":                       &every.Vectors{ByLabel: []*every.EveryPartsItem{{}, nil}},
	} {
		_, err := codec.Marshal(m)
		wantError(t, err, text)
	}
}

func TestOnlyTheRootTypeHasTheFileIdentifier(t *testing.T) {
	if !flatbuffers.BufferHasIdentifier(marshal(t, sample()), "EVRY") || bytes.Contains(marshal(t, sample().Tree), []byte("EVRY")) {
		t.Error("the identifier is missing or misplaced")
	}
}

func TestValuesAreAligned(t *testing.T) {
	for n := range 4 {
		for odd := range 16 {
			text := strings.Repeat("x", odd)
			vectors := stockTable(marshal(t, &every.Vectors{
				Bytes: []byte(text), Shorts: make([]int16, n), Doubles: make([]float64, n), Strings: []string{text},
				Points: make([]every.Point, n), Padded: make([]every.Padded, n), Aligned: make([]byte, n),
			}))
			for slot, align := range map[int]flatbuffers.UOffsetT{1: 4, 3: 4, 7: 8, 10: 4, 11: 16, 12: 16} {
				if at := vectors.Vector(field(vectors, slot)); at%align != 0 {
					t.Errorf("%d elements in slot %d start at byte %d", n, slot, at)
				}
			}
			root := stockTable(marshal(t, &every.Everything{
				Name: text, Grid: new(every.Grid), Mixed: &every.MixedWide{Value: new(every.Padded)},
				Hashed64: 1, Nested: make([]byte, n),
			}))
			grid, member := root.Pos+field(root, 8), root.Indirect(root.Pos+field(root, 12))
			long, nested := root.Pos+field(root, 16), root.Vector(field(root, 17))
			if grid%16 != 0 || member%16 != 0 || long%8 != 0 || nested%16 != 0 {
				t.Errorf("struct at %d, member at %d, long at %d, nested buffer at %d", grid, member, long, nested)
			}
		}
	}
}

func TestADecodedValueOutlivesItsBufferAndLaterMessages(t *testing.T) {
	b := marshal(t, sample())
	kept := unmarshal(t, b, new(every.Everything))
	clear(b)
	var callers sync.WaitGroup
	for i := range 1000 {
		callers.Go(func() {
			sent, got := &every.Vectors{Strings: []string{fmt.Sprint(i)}, Bytes: []byte{byte(i)}}, new(every.Vectors)
			e, err := codec.Encode(sent)
			if err == nil {
				err = codec.Unmarshal(e.Bytes(), got)
				e.Release()
			}
			if err != nil || !reflect.DeepEqual(got, sent) {
				t.Errorf("sent %v, got %v, %v", sent, got, err)
			}
		})
	}
	callers.Wait()
	wantEqual(t, kept, sample())
}

func BenchmarkRoundTrip(b *testing.B) {
	for _, c := range []struct {
		name  string
		value *every.Everything
	}{
		{"64B", &every.Everything{Name: strings.Repeat("x", 64)}},
		{"1MiB", &every.Everything{Flex: make([]byte, 1<<20)}},
		{"every_kind", sample()},
	} {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			var got every.Everything
			for b.Loop() {
				e, err := codec.Encode(c.value)
				if err != nil {
					b.Fatal(err)
				}
				if err := codec.Unmarshal(e.Bytes(), &got); err != nil {
					b.Fatal(err)
				}
				e.Release()
			}
		})
	}
}
