package registry

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/internal/testenv"
)

func TestEntriesOfEveryReleaseAreRead(t *testing.T) {
	entries, err := filepath.Glob(filepath.Join(testenv.Root(), "testdata", "released", "*", "cache", "descriptions", "*.json"))
	if err != nil || entries == nil {
		t.Fatalf("no entries: %v", err)
	}
	for _, path := range entries {
		dir := filepath.Dir(filepath.Dir(path))
		var entry struct{ Fingerprint string }
		data, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(data, &entry)
		}
		hash, hashErr := os.ReadFile(filepath.Join(dir, "..", "hash.txt"))
		if err != nil || hashErr != nil {
			t.Fatal(err, hashErr)
		}
		infos, _, ok := (&Registry{dir}).Load("shelf", entry.Fingerprint)
		if !ok || len(infos) != 1 || infos[0].Name != "shelf.Shelf" || infos[0].Contract.Hash != strings.TrimSpace(string(hash)) {
			t.Errorf("%s gives %v, %v", path, infos, ok)
		}
	}
}
