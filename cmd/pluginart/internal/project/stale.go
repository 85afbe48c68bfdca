package project

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"

	"github.com/pluginart/pluginart/cmd/pluginart/internal/describe"
	"github.com/pluginart/pluginart/internal/gen"
	"github.com/pluginart/pluginart/internal/hash"
	"github.com/pluginart/pluginart/internal/manifest"
)

// warnOfStaleCode names the schemas whose generated code is behind them.
func warnOfStaleCode(m *manifest.Manifest, log io.Writer) {
	for _, c := range m.Contracts {
		if !gen.Current(c, m.Runtime) {
			_, _ = fmt.Fprintf(log, "warning: the generated code does not match %s; run `pluginart generate`, and build again\n", gen.Display(c.Schema))
		}
	}
}

// warnOfStaleBuild speaks up if a plugin that the manifest builds is behind its
// schema or its sources. The commands go by what the plugin says, and would not notice.
func warnOfStaleBuild(ctx context.Context, m *manifest.Manifest, p *describe.Plugin, log *slog.Logger) {
	entry, err := m.Plugin(p.Name)
	if err != nil || len(entry.Build) == 0 {
		return
	}
	if schema := otherVersion(m, p); schema != "" && entry.Compatibility == manifest.Exact {
		log.WarnContext(ctx, "built from another version of the schema; run `pluginart generate` and `pluginart build`", "plugin", p.Name, "schema", gen.Display(schema))
	} else if source := editedSince(ctx, m, entry); source != "" {
		log.WarnContext(ctx, "built before its source was last edited; run `pluginart build`", "plugin", p.Name, "source", gen.Display(source))
	}
}

// otherVersion returns the manifest's schema of which the plugin has another version, or "".
func otherVersion(m *manifest.Manifest, p *describe.Plugin) string {
	var changed string
	for _, c := range m.Contracts {
		res, err := gen.Load(c)
		if err != nil { // Calling a plugin needs no schema.
			continue
		}
		current := hash.Of(res.Schema)
		if slices.ContainsFunc(p.Services, func(s *describe.Service) bool { return s.Info.Contract.Hash == current }) {
			return ""
		}
		if slices.ContainsFunc(p.Services, func(s *describe.Service) bool { return res.Schema.Service(s.Name) != nil }) {
			changed = c.Schema
		}
	}
	return changed
}

// explainUnbuilt adds the remedy to the failed start of an interpreter whose
// script is not built yet.
func explainUnbuilt(m *manifest.Manifest, name string, failure error) error {
	entry, err := m.Plugin(name)
	if err != nil || len(entry.Build) == 0 || entry.Path == "" {
		return failure
	}
	for _, arg := range entry.Args {
		if !isScript(arg) || !filepath.IsLocal(arg) {
			continue
		}
		if _, err := os.Stat(filepath.Join(cmp.Or(entry.Dir, m.Dir), arg)); errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%w\n%s does not exist; run `pluginart build`", failure, arg)
		}
	}
	return failure
}
