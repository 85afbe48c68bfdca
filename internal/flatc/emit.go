package flatc

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pluginart/pluginart/internal/idl"
	"github.com/pluginart/pluginart/internal/suggest"
)

// Languages returns the targets of Emit: flatc's flags, without their dashes.
// An older flatc lacks some of them.
func Languages() []string {
	return []string{
		"cpp", "csharp", "dart", "go", "java", "jsonschema", "kotlin", "kotlin-kmp",
		"lobster", "lua", "nim", "php", "python", "rust", "swift", "ts",
	}
}

// Emit returns flatc's stock code for a schema and all that it includes, by
// slash path within the output folder. Its errors are never ErrUnavailable,
// since nothing can stand in for the output.
func (c *Compiler) Emit(ctx context.Context, loaded *idl.Result, language string) (map[string][]byte, error) {
	if !slices.Contains(Languages(), language) {
		if near, ok := suggest.Closest(language, Languages()); ok {
			return nil, fmt.Errorf("flatc has no language %q; did you mean %q?", language, near)
		}
		return nil, fmt.Errorf("flatc has no language %q; it has %s", language, strings.Join(Languages(), ", "))
	}
	flags := []string{"--" + language}
	if len(loaded.Sources) > 1 {
		flags = append(flags, "--gen-all") // or the output would import files that nobody writes
	}
	files, err := c.compile(ctx, loaded, flags...)
	if s := loaded.Schema; err == nil && len(files) == 0 && len(s.Tables)+len(s.Structs)+len(s.Enums)+len(s.Unions) > 0 {
		err = fmt.Errorf("%s wrote no file; try another version of it", c.Path)
	}
	if err != nil {
		return nil, fmt.Errorf("flatc cannot generate %s for %s: %w", language, rootPath(loaded), err)
	}
	return files, nil
}
