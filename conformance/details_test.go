//go:build unix

package conformance_test

import (
	"encoding/json"
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/pluginart/pluginart/runtime/codec"
	"github.com/pluginart/pluginart/testdata/contracts/go/every"
)

// With --details, each host sends its message through each plugin's Echo. The
// host's own Find fails for the name "missing", with an Item as a detail, and the
// plugin passes that on with the request as a second. The host checks the code,
// reads both details with its generated types, and prints them.
func TestDetailsSurviveEveryPairOfLanguages(t *testing.T) {
	t.Parallel()
	request := &every.Everything{Name: "missing", Vectors: &every.Vectors{Bytes: make([]byte, 100_000)}}
	message, err := codec.Marshal(request)
	must(t, err)
	input, err := json.Marshal([][]byte{message})
	must(t, err)

	manifest := writeManifest(t)
	cli(t) // The hosts in Python and TypeScript run it.
	together(t, 1, languages, func(t *testing.T, host string) {
		command := slices.Concat(program(t, "pairs", host, "mirror"), []string{"--details", manifest}, languages)
		var results map[string][][]byte
		must(t, json.Unmarshal([]byte(run(t, ".", input, command...).succeeded(t)), &results))
		for _, plugin := range languages {
			if len(results[plugin]) != 2 {
				t.Fatalf("%d details came from %s", len(results[plugin]), plugin)
			}
			item, value := new(every.EveryItem), new(every.Everything)
			must(t, errors.Join(codec.Unmarshal(results[plugin][0], item), codec.Unmarshal(results[plugin][1], value)))
			if item.Serial != math.MaxUint64 || !codec.Equal(value, request) {
				t.Errorf("from %s came %v and %.200s", plugin, item, value)
			}
		}
	})
}
