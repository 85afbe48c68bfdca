package hipcheck

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/dynamic/dynamictest"
	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/testenv"
	"github.com/pluginart/pluginart/runtime/rpc"
)

func parse(t *testing.T, text string) *schema.Schema {
	t.Helper()
	s, err := idl.ParseString("test.fbs", `attribute "default"; attribute "as";`+text)
	noError(t, err)
	return s
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantIn(t *testing.T, input string, got any, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		t.Errorf("%s: got %v, want %s", input, got, want)
	}
}

func validator(t *testing.T, s shape) func(string) error {
	text, err := s.jsonSchema()
	noError(t, err)
	document, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
	noError(t, err)
	compiler := jsonschema.NewCompiler()
	noError(t, compiler.AddResource("urn:test", document))
	compiled, err := compiler.Compile("urn:test")
	noError(t, err)
	return func(text string) error {
		v, err := jsonschema.UnmarshalJSON(strings.NewReader(text))
		noError(t, err)
		return compiled.Validate(v)
	}
}

func roundTrip(t *testing.T, s shape, text string) string {
	t.Helper()
	messages, err := s.encode(text)
	noError(t, err)
	c := collector{shape: s}
	for _, m := range messages {
		noError(t, c.add(m))
	}
	return c.text()
}

func TestAnyOutputMatchesItsJSONSchemaAndIsAValidKey(t *testing.T) {
	for _, name := range []string{"everything.fbs", "forms.fbs"} {
		t.Run(name, func(t *testing.T) { testOutputs(t, name) })
	}
}

func testOutputs(t *testing.T, name string) {
	loaded, err := idl.Load(filepath.Join(testenv.Root(), "testdata", "schemas", name), idl.Options{})
	noError(t, err)
	for _, table := range loaded.Schema.Tables {
		s := shape{schema: loaded.Schema, table: table}
		validate := validator(t, s)
		for seed := range uint64(8) {
			c := collector{shape: s}
			noError(t, c.add(dynamictest.Message(t, s.schema, table, seed)))
			if err := validate(c.text()); err != nil {
				t.Fatalf("%s, seed %d: %v", table.Name, seed, err)
			}
			if again := roundTrip(t, s, c.text()); again != c.text() {
				t.Fatalf("%s, seed %d:\n%s\nbecame\n%s", table.Name, seed, c.text(), again)
			}
		}
	}
}

const shapes = `
enum Color: byte { Red, Green }
struct Pair { xs: [short:2]; }
table Leaf { n: int; }
union Either { Leaf }
table T { name: string (required); small: ubyte; color: Color; pair: Pair; leaves: [Leaf]; either: Either; old: int (deprecated); }
table Entry { key: string (key); leaf: Leaf; }
table Formed { leaves: [Entry] (as: "map"); free: string (as: "json"); }
table Flags { value: [bool]; }`

func TestJSONSchemasRefuseWhatTheBridgeDoes(t *testing.T) {
	sc := parse(t, shapes)
	s := shape{schema: sc, table: sc.Table("T")}
	validate := validator(t, s)
	noError(t, validate(`{"name":"","undeclared":1}`))
	for _, text := range []string{
		`{}`, `[]`, `{"name":1}`, `{"name":"","small":256}`, `{"name":"","small":-1}`, `{"name":"","color":"Blue"}`,
		`{"name":"","pair":{}}`, `{"name":"","pair":{"xs":[1]}}`, `{"name":"","leaves":[{"n":1.5}]}`, `{"name":"","either_type":"Twig"}`,
	} {
		if _, err := s.encode(text); err == nil || validate(text) == nil {
			t.Errorf("%s: the bridge says %v and the JSON Schema %v", text, err, validate(text))
		}
	}
}

func TestUndeclaredKeysAreDroppedAtAnyDepth(t *testing.T) {
	sc := parse(t, shapes)
	const text = `{"x":1,"old":1,"name":"a","pair":{"x":1,"xs":[1,2]},"leaves":[{"x":1,"n":3}],"either_type":"Leaf","either":{"x":1,"n":4}}`
	wantIn(t, text, roundTrip(t, shape{schema: sc, table: sc.Table("T")}, text),
		`{"name":"a","small":0,"color":"Red","pair":{"xs":[1,2]},"leaves":[{"n":3}],"either_type":"Leaf","either":{"n":4}}`)
}

func TestPoliciesThatWouldEndHcsRunAreRefused(t *testing.T) {
	sc := parse(t, shapes)
	table, flags, stream := shape{sc, sc.Table("T"), false}, shape{sc, sc.Table("Flags"), false}, shape{sc, sc.Table("Leaf"), true}
	for _, c := range []struct {
		output       shape
		policy, want string
	}{
		{table, "(and (lte $/small 3) (eq 0 (count $/pair/xs)))", "<nil>"},
		{table, "(eq $/leaves/0/n $/either/n)", "<nil>"},
		{flags, "(eq 0 (count (filter (eq #t) $)))", "<nil>"},
		{stream, "(eq 0 $/0/n)", "<nil>"},
		{shape{sc, sc.Table("Formed"), false}, "(eq $/leaves/any/n $/free/a/0)", "<nil>"},
		{shape{sc, sc.Table("Formed"), false}, "(eq 0 $/leaves/any/m)", `Leaf has no field "m"`},
		{table, "(lte $/small 3", "parentheses"},
		{table, "(lte $/smal 3)", `$/smal: T has no field "smal"`},
		{table, "(lte $small 3)", "begins with $/"},
		{table, "(eq #t $)", "cannot compare a T"},
		{table, "(eq 0 (count $/leaves))", "cannot compare a [Leaf]"},
		{stream, "(eq 0 (count $))", "cannot compare a [Leaf]"},
	} {
		wantIn(t, c.policy, checkPolicy(c.policy, c.output), c.want)
	}
}

func TestQueryNames(t *testing.T) {
	for services, want := range map[string]string{
		`rpc_service A { OnlyOne(T): T; DefaultPolicy(T): T; }`:                          `["" "only_one"]`,
		`rpc_service A { One(T): T; Two(T): T; }`:                                        `["one" "two"]`,
		`rpc_service A { Get(T): T; Put(T): T (default); } rpc_service B { Get(T): T; }`: `["" "a_get" "b_get" "put"]`,
		`rpc_service A { GetId(T): T; GetID(T): T; }`:                                    `would both be the query "a_get_id"`,
		`rpc_service A { X(T): T (default); } rpc_service B { Y(T): T (default); }`:      "A/X and B/Y are both (default)",
		`table U { text: string; } rpc_service A { DefaultPolicy(T): U; }`:               "only field is value: string",
		`rpc_service A { DefaultPolicy(T): T; } rpc_service B { DefaultPolicy(T): T; }`:  "keep one",
	} {
		s, p := parse(t, "table T { value: string; }"+services), new(describe.Plugin)
		for _, service := range s.Services {
			p.Services = append(p.Services, &describe.Service{Service: service, Info: &rpc.ServiceInfo{Name: service.Name}, Schema: s})
		}
		if c, err := newCatalog(p); err != nil {
			wantIn(t, services, err, want)
		} else {
			wantIn(t, services, fmt.Sprintf("%q", c.names()), want)
		}
	}
}

func TestLogLinesHaveTheFormThatHcShows(t *testing.T) {
	for level, want := range map[string]string{
		"off": "", "error": "ERROR", "warn": "WARN ERROR", "info": "INFO WARN ERROR", "debug": "DEBUG INFO WARN ERROR", "trace": "DEBUG INFO WARN ERROR",
	} {
		var out strings.Builder
		log := NewLogger(&out, "demo", level).With("a", 1).WithGroup("g")
		for _, l := range []slog.Level{slog.LevelDebug, slog.LevelInfo + 2, slog.LevelWarn, slog.LevelError + 4} {
			log.Log(t.Context(), l, "two\nlines", "b", "x y")
		}
		var wanted string
		for _, name := range strings.Fields(want) {
			message, _ := json.Marshal("two\nlines a=1 g.b=\"x y\"")
			wanted += fmt.Sprintf(`{"fields":{"message":%s},"level":%q,"target":"demo"}`+"\n", message, name)
		}
		if out.String() != wanted {
			t.Errorf("%s: got\n%swant\n%s", level, &out, wanted)
		}
	}
}
