//go:build unix

package conformance_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/dynamic"
	"github.com/pluginart/pluginart/internal/dynamic/dynamictest"
	"github.com/pluginart/pluginart/internal/idl"
)

const seeds = 100

// edgeCases are values that languages tend to confuse, and that chance might miss.
var edgeCases = []string{
	`{"name": ""}`,
	`{"name": "", "optionals": {}, "defaults": {}, "scalars": {}, "vectors": {}, "tree": {}}`,
	`{"name": "", "optionals": {"b": false, "n": 0, "u64": 0, "x": 0, "tide": "Slack", "text": "", "list": []}}`,
	`{"name": "", "defaults": {"yes": false, "hex": 0, "least": 0, "most": 0, "tenth": 0, "unknown": 0, "floor": 0, "big": "Zero", "text": ""}}`,
	`{"name": "\ufeff\u0000", "scalars": {"i64": -9223372036854775808, "u64": 18446744073709551615, "f32": nan, "f64": -0.0, "big": "Top"}}`,
	`{"name": "` + strings.Repeat("many frames ", 20_000) + `"}`,
}

// Each host reads messages as JSON, and decodes them with its generated types.
// It sends every value through each plugin's Echo, which fetches the name back
// from the host; the children of its tree through Repeat and Gather; and then
// all the values through Relay. It prints what is left of them, by plugin.
func TestValuesSurviveEveryPairOfLanguages(t *testing.T) {
	t.Parallel()
	sendThroughPairs(t, "everything.fbs", "every.Everything", edgeCases)
}

// With --forms, a host sends every value through each plugin's Echo of forms.fbs.
func TestFormsSurviveEveryPairOfLanguages(t *testing.T) {
	t.Parallel()
	sendThroughPairs(t, "forms.fbs", "forms.Forms", []string{
		`{}`,
		`{"counts": {"__proto__": 0, "\uffff": 2, "🙂": 3, "": 1}, "labels": {}, "doubles": [], "rules": {"7": null}}`,
		`{"created": "1969-12-31T23:59:59.999Z", "expires": "1970-01-01T00:00:00Z", "since": null, "seen": {"0": null}}`,
		`{"timeout": "-1µs", "grace": "0s", "interval": "0s"}`,
		`{"extra": {"__proto__": ""}, "options": null, "settings": {"a": null, "b": false, "c": 0, "d": ""}, "must": {"counts": {}, "value": null}}`,
	}, "--forms")
}

func sendThroughPairs(t *testing.T, schemaFile, tableName string, edgeCases []string, flags ...string) {
	loaded, err := idl.Load("../testdata/schemas/"+schemaFile, idl.Options{})
	must(t, err)
	s, table := loaded.Schema, loaded.Schema.Table(tableName)
	meaning := func(t *testing.T, message []byte) string {
		text, err := dynamic.Decode(s, table, message, dynamic.Options{Defaults: true})
		must(t, err)
		return string(text)
	}

	var messages [][]byte
	for seed := range uint64(seeds) {
		messages = append(messages, dynamictest.Message(t, s, table, seed))
	}
	for _, text := range edgeCases {
		message, err := dynamic.Encode(s, table, []byte(text))
		must(t, err)
		messages = append(messages, message)
	}
	var want []string
	for _, message := range messages {
		want = append(want, meaning(t, message))
	}
	input, err := json.Marshal(messages)
	must(t, err)

	manifest := writeManifest(t)
	cli(t) // The hosts in Python and TypeScript run it.
	together(t, 1, languages, func(t *testing.T, host string) {
		command := slices.Concat(program(t, "pairs", host, "mirror"), flags, []string{manifest}, languages)
		var results map[string][][]byte
		must(t, json.Unmarshal([]byte(run(t, ".", input, command...).succeeded(t)), &results))
		for _, plugin := range languages {
			t.Run(plugin, func(t *testing.T) {
				if len(results[plugin]) != len(want) {
					t.Fatalf("%d of %d values came back", len(results[plugin]), len(want))
				}
				for i, message := range results[plugin] {
					if got := meaning(t, message); got != want[i] {
						t.Fatalf("value %d:\ngot  %.5000s\nwant %.5000s", i, got, want[i])
					}
				}
			})
		}
	})
}

func writeManifest(t *testing.T) string {
	text := "version = 1\n[defaults]\nstartup_timeout = \"2m\"\nhealth_interval = \"20s\"\n"
	for _, language := range languages {
		command := program(t, "pairs", language, "mirror")
		args, err := json.Marshal(command[1:])
		must(t, err)
		text += fmt.Sprintf("[[plugins]]\nname = %q\npath = %q\nargs = %s\npass_env = [\"PYTHONPATH\", \"PYTHONPYCACHEPREFIX\"]\n", language, command[0], args)
	}
	path := filepath.Join(t.TempDir(), "pluginart.toml")
	must(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
