package release

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestPythonAndTypeScriptKeepTheirExports(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		for _, line := range lost(r.read("exports.txt"), exports()) {
			t.Errorf("removed: %s", line)
		}
	})
}

var (
	pythonExport     = regexp.MustCompile(`(?m)^__all__ = \[([^\]]*)\]|^(?:async )?(?:def|class) ([a-zA-Z]\w*)`)
	typeScriptExport = regexp.MustCompile(`(?m)^export (?:type )?\{([^}]*)\}|^export (?:async )?\w+ (\w+)`)
	identifier       = regexp.MustCompile(`\w+`)
)

// exports returns a line for each name in the two packages' entry points.
func exports() (lines []string) {
	for file, pattern := range map[string]*regexp.Regexp{
		"python/src/pluginart/__init__.py": pythonExport, "python/src/pluginart/generated.py": pythonExport, "python/src/pluginart/testing.py": pythonExport,
		"typescript/src/index.ts": typeScriptExport, "typescript/src/generated.ts": typeScriptExport, "typescript/src/testing.ts": typeScriptExport,
		"python/src/pluginart/telemetry.py": pythonExport, "typescript/src/telemetry.ts": typeScriptExport,
	} {
		for _, match := range pattern.FindAllStringSubmatch(string(must(os.ReadFile(inRepo("runtime", file)))), -1) {
			for _, name := range identifier.FindAllString(strings.ReplaceAll(match[1], "type ", "")+match[2], -1) {
				lines = append(lines, file+" "+name)
			}
		}
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}
