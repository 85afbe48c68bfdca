package generated_test

import (
	"path/filepath"

	"github.com/pluginart/pluginart/internal/testenv"
)

func schemaPath(name string) string {
	return filepath.Join(testenv.Root(), "testdata", "schemas", name)
}
