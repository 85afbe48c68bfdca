package release

import (
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/cli"
)

func TestCommittedCodeIsCurrent(t *testing.T) {
	checked := 0
	err := filepath.WalkDir(inRepo(), func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", ".tools", ".venv", "node_modules", "released"}, entry.Name()):
			return fs.SkipDir
		case entry.Name() == "pluginart.generated":
			checked++
			var out strings.Builder
			args := []string{"generate", "--check", "-m", filepath.Join(filepath.Dir(path), "pluginart.toml")}
			if cli.Run(args, nil, &out, &out) != 0 {
				t.Errorf("%s\nrun make generate", &out)
			}
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("%d manifests were checked: %v", checked, err)
	}
}
