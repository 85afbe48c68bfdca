// Package golangtest keeps committed generated code in step with its schema.
package golangtest

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/pluginart/pluginart/internal/gen/golang"
	"github.com/pluginart/pluginart/internal/idl"
)

var update = flag.Bool("update", false, "rewrite the committed generated code")

// CheckDrift fails unless dir holds the package generated from a schema file.
// With -update it writes that package.
func CheckDrift(t *testing.T, schemaPath, dir, pkg string) {
	t.Helper()
	loaded, err := idl.Load(schemaPath, idl.Options{})
	if err != nil {
		t.Fatal(err)
	}
	files, err := golang.Generate(loaded.Schema, golang.Options{Package: pkg, Source: filepath.Base(schemaPath)})
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range files {
		path := filepath.Join(dir, name)
		if *update {
			if err := os.WriteFile(path, want, 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s is out of date; run this test with -update", path)
		}
	}
}
