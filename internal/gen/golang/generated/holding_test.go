package generated_test

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/dynamic/dynamictest"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/runtime/codecjson"
	"github.com/pluginart/pluginart/testdata/contracts/go/every"
	"github.com/pluginart/pluginart/testdata/contracts/go/forms"
)

func TestGettersGiveDefaultsThroughNil(t *testing.T) {
	var m *every.Everything
	wantEqual(t, m.GetAt().GetX(), float32(0))
	wantEqual(t, m.GetOptionals().GetText(), "")
	wantEqual(t, m.GetDefaults().GetHex(), every.NewDefaults().Hex)
	wantEqual(t, (&every.Defaults{}).GetYes(), false)
	wantEqual(t, (&every.Optionals{Text: new("t")}).GetText(), "t")
	if n := testing.AllocsPerRun(10, func() { _ = m.GetTree().GetName() }); n != 0 && testing.CoverMode() == "" {
		t.Errorf("a getter allocates %v times", n)
	}
}

// change alters, in place, each scalar that v leads to, one at a time, and calls check after each.
func change(v reflect.Value, check func()) {
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		change(v.Elem(), check)
	case reflect.Struct:
		for i := range v.NumField() {
			change(v.Field(i), check)
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			change(v.Index(i), check)
		}
	case reflect.Map:
		for _, key := range v.MapKeys() {
			value := v.MapIndex(key)
			change(value, check)
			v.SetMapIndex(key, reflect.Value{})
			check()
			v.SetMapIndex(key, value)
		}
	default:
		if v.CanSet() && !v.IsZero() {
			old := reflect.ValueOf(v.Interface())
			v.SetZero()
			check()
			v.Set(old)
		}
	}
}

func cloneAndChange[T any, P interface {
	*T
	codec.Message
}](t *testing.T, m P) {
	clone, changes := codec.Clone(m), 0
	if !bytes.Equal(marshal(t, clone), marshal(t, m)) || !codec.Equal(m, clone) {
		t.Fatalf("the clone is %v", clone)
	}
	change(reflect.ValueOf(clone), func() {
		if changes++; codec.Equal(m, clone) || codec.Equal(clone, m) {
			t.Fatalf("change %d reached the original, or went unnoticed: %v", changes, clone)
		}
	})
	if changes < 10 {
		t.Errorf("only %d changes were tried", changes)
	}
}

func TestACloneSharesNothingAndEqualSeesEveryChange(t *testing.T) {
	cloneAndChange(t, sample())
	cloneAndChange(t, sampleForms())
	wantEqual(t, codec.Clone((*every.Node)(nil)), (*every.Node)(nil))
}

func TestEqualGoesByMeaning(t *testing.T) {
	now, nan := time.Now(), float32(math.NaN())
	for i, test := range []struct {
		a, b *forms.Forms
		want bool
	}{
		{nil, nil, true},
		{nil, &forms.Forms{}, false},
		{&forms.Forms{Created: now}, &forms.Forms{Created: now.UTC()}, true},
		{&forms.Forms{Created: now}, &forms.Forms{Created: now.Add(1)}, false},
		{&forms.Forms{Samples: []float32{nan}}, &forms.Forms{Samples: []float32{nan}}, true},
		{&forms.Forms{Samples: []float32{}, Counts: map[string]int32{}}, &forms.Forms{}, true},
		{&forms.Forms{Doubles: []float64{}}, &forms.Forms{}, false},
		{&forms.Forms{Labels: map[uint64]string{}}, &forms.Forms{}, false},
		{&forms.Forms{Counts: map[string]int32{"a": 0}}, &forms.Forms{Counts: map[string]int32{"b": 0}}, false},
	} {
		if got := codec.Equal(test.a, test.b); got != test.want {
			t.Errorf("case %d: got %t", i, got)
		}
	}
}

func TestTablesPrintTheirValues(t *testing.T) {
	loop := &every.Node{Name: "a\n"}
	loop.Kids = []*every.Node{loop, nil}
	for _, test := range []struct {
		m    any
		want string
	}{
		{loop, `Name:"a\n"`},
		{loop, `Kids:[<itself> nil]`},
		{&every.Optionals{N: new(int32(7))}, "N:7 "},
		{&every.Everything{Mixed: &every.MixedText{Value: "t"}}, `Mixed:MixedText{Value:"t"}`},
		{sampleForms(), `{Counts:map["":2 "a":1 "b":0] Labels:map[] Rules:map[Low:nil High:{Name:"n" Patience:1m0s}]`},
		{sampleForms(), "Expires:1970-01-01T00:00:00Z"},
		{sampleForms(), "Extra:`{\"a\": [1]}`"},
		{(*every.Node)(nil), "nil"},
	} {
		if got := fmt.Sprintf("%+v", test.m); !strings.Contains(got, test.want) {
			t.Errorf("no %s in %s", test.want, got)
		}
	}
}

func TestJSONIsWhatCallPrints(t *testing.T) {
	for file, m := range map[string]codec.Described{"everything.fbs": new(every.Everything), "forms.fbs": new(forms.Forms)} {
		s := must(idl.Load(schemaPath(file), idl.Options{}))(t).Schema
		name, _ := m.XXX_Table()
		for seed := range uint64(20) {
			want := must(dynamic.Decode(s, s.Table(name), dynamictest.Message(t, s, s.Table(name), seed), dynamic.Options{Defaults: true}))(t)
			if err := codecjson.Unmarshal(want, m); err != nil {
				t.Fatal(err)
			}
			wantEqual(t, string(must(codecjson.Marshal(m))(t)), string(want))
		}
	}
	wantEqual(t, string(must(codecjson.MarshalIndent(&forms.Rule{Patience: time.Second}, " "))(t)), "{\n \"name\": \"\",\n \"patience\": \"1s\"\n}")
	wantError(t, codecjson.Unmarshal([]byte(`{"nmae": ""}`), new(forms.Rule)), `did you mean "name"?`)
	_, err := codecjson.Marshal((*forms.Rule)(nil))
	wantError(t, err, "nil")
}

func TestSizePrefixedMessagesFollowOneAnother(t *testing.T) {
	one := must(codec.MarshalSizePrefixed(sample()))(t)
	got := new(every.Everything)
	rest := must(codec.UnmarshalSizePrefixed(append(bytes.Clone(one), one...), got))(t)
	wantEqual(t, got, sample())
	wantEqual(t, rest, one)
	wantEqual(t, string(one[8:12]), "EVRY")

	wantError(t, codec.Unmarshal(one, got), "it looks size-prefixed")
	if err := codec.Unmarshal([]byte{8, 0, 0, 0, 4, 0, 4, 0, 255, 0, 0, 0}, got); err == nil || strings.Contains(err.Error(), "size-prefixed") {
		t.Errorf("an empty table with a damaged vtable offset gives %v", err)
	}
	for _, short := range [][]byte{nil, one[:len(one)-1]} {
		_, err := codec.UnmarshalSizePrefixed(short, got)
		wantError(t, err, "size prefix")
	}
	long := must(codec.MarshalSizePrefixed(&forms.Forms{Longs: []int64{0x0807060504030201}}))(t)
	if at := bytes.Index(long, []byte{1, 2, 3, 4, 5, 6, 7, 8}); at%8 != 0 {
		t.Errorf("a long is at byte %d, counting the prefix", at)
	}
}
