package idl_test

import (
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/schema"
)

const entries = `attribute "as"; enum E:byte {A} table Leaf {} union U {Leaf}
table Pair { k:string (key); old:int (deprecated); v:Leaf; } struct Cell { v:float; k:E (key); }
table Three { k:int (key); a:int; b:int; } table Keyless { k:int; v:int; } table Floats { k:float (key); v:int; }
table Unions { k:int (key); v:U; }`

func TestFormsThatDoNotSuitAreIgnoredWithAWarning(t *testing.T) {
	for _, tc := range []struct {
		field   string
		as      schema.Form
		warning string
	}{
		{`[Pair] (as: "map")`, schema.AsMap, ""},
		{`[Cell] (as: "map")`, schema.AsMap, ""},
		{`[Later] (as: "map"); } table Later { k:bool (key); v:[Pair] (as: "map")`, schema.AsMap, ""},
		{`long = null (as: "time")`, schema.AsTime, ""},
		{`int64 = 5 (as: "duration")`, schema.AsDuration, ""},
		{`string = "{}" (as: "json")`, schema.AsJSON, ""},
		{`[ubyte] (as: "array")`, schema.AsArray, ""},
		{`int (as: "userId")`, "", `takes "map", "time"`},
		{`int (as)`, "", `takes "map", "time"`},
		{`int (as: 3)`, "", `takes "map", "time"`},
		{`int (as: "time")`, "", "applies to a long"},
		{`[long] (as: "time")`, "", "vector of tables with such a field"},
		{`long (key, as: "time")`, "", "does not go with key"},
		{`string = "{" (as: "json")`, "", "default is not JSON"},
		{`[E] (as: "array")`, "", "vector of numbers"},
		{`Pair (as: "map")`, "", "a key field and one other"},
		{`[Three] (as: "map")`, "", "a key field and one other"},
		{`[Keyless] (as: "map")`, "", "a key field and one other"},
		{`[Floats] (as: "map")`, "", "k is not"},
		{`[Unions] (as: "map")`, "", "wrap v in a table"},
		{`[T] (as: "map"); k:int (key)`, "", "without end"},
		{`int; } struct S { t:long (as: "time")`, "", "in a struct"},
	} {
		loaded := load(t, "a.fbs", entries+"table T { f:"+tc.field+"; }")
		want(t, tc.field, loaded.Schema.Table("T").Field("f").As, tc.as)
		if got := loaded.Warnings.Error(); !strings.Contains(got, tc.warning) || (got == "") != (tc.warning == "") {
			t.Errorf("%s: warnings %q, want %q", tc.field, got, tc.warning)
		}
	}
}

func TestFormsAndDeprecationTravelInTheDescriptorButNotTheHash(t *testing.T) {
	plain := load(t, "a.fbs", `table T { f:long; } rpc_service S { M(T):T; }`).Schema
	marked := load(t, "a.fbs", `attribute "as"; table T { f:long (as: "time"); } rpc_service S { M(T):T (deprecated); }`).Schema
	want(t, "hash", hash.Of(marked), hash.Of(plain))

	for form, kept := range map[string]schema.Form{"time": schema.AsTime, "map": "", "uuid": ""} {
		read, err := schema.ParseDescriptor([]byte(strings.Replace(string(marked.Descriptor()), "time", form, 1)))
		if err != nil {
			t.Fatal(err)
		}
		want(t, "form", read.Table("T").Field("f").As, kept)
		want(t, "deprecated", read.Service("S").Method("M").Deprecated, true)
		want(t, "hash", hash.Of(read), hash.Of(plain))
	}
}
