package everything_test

import (
	"path/filepath"
	"testing"

	"github.com/pluginart/pluginart/internal/gen/golang/golangtest"
	"github.com/pluginart/pluginart/internal/testenv"
)

func schemaPath(name string) string {
	return filepath.Join(testenv.Root(), "testdata", "schemas", name)
}

// The committed package is the generator's golden output.
func TestGeneratedCodeIsCurrent(t *testing.T) {
	golangtest.CheckDrift(t, schemaPath("everything.fbs"), ".", "everything")
}
