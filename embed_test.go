package pluginart

import (
	"io/fs"
	"strings"
	"testing"
)

func TestNoTestsOrCachesAreEmbedded(t *testing.T) {
	err := fs.WalkDir(Runtimes, ".", func(name string, _ fs.DirEntry, err error) error {
		for _, unwanted := range []string{"_test.", ".test.", "/test_", "/test/", "/tests/", "testdata", "testapi", "node_modules", "/dist/", "__pycache__", "_cache/", ".egg-info"} {
			if strings.Contains(name, unwanted) {
				t.Errorf("%s is embedded", name)
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
