package pack

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/evanw/esbuild/pkg/api"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/installed"
)

const (
	oldestNode = "20.5"
	bundleFile = "main.mjs"

	// banner gives CommonJS dependencies what a module lacks.
	banner = `import { createRequire as __pluginartRequire } from "node:module";
var require = __pluginartRequire(import.meta.url);
var __filename = require("node:url").fileURLToPath(import.meta.url), __dirname = require("node:path").dirname(__filename);`
)

var (
	nodeScript = regexp.MustCompile(`^[^-].*\.[cm]?[jt]s$`)
	// loadsFiles matches the flags of node that name something which is not bundled.
	loadsFiles = regexp.MustCompile(`^(-r|--require|--import|--(experimental-)?loader|--env-file[a-z-]*)(=|$)`)
	// looksBeside matches the usual ways in which a module finds a file beside itself, such as data or a worker.
	looksBeside = regexp.MustCompile(`\b__dirname\b|\bimport\.meta\.dirname\b|(,|\bdirname\(\s*[\w.]+\()\s*import\.meta\.url\s*\)`)
)

// bundle stages a plugin for Node.js as one file.
func (p *packer) bundle(ctx context.Context, s *stage) error {
	args := p.plugin.Args
	at := slices.IndexFunc(args, nodeScript.MatchString)
	if at < 0 {
		return fmt.Errorf("%s: args names no script to bundle", p.plugin.Pos)
	}
	if i := slices.IndexFunc(args[:at], loadsFiles.MatchString); i >= 0 {
		return fmt.Errorf("%s: %s loads a file that the package would lack; import it from the script", p.plugin.Pos, args[i])
	}
	dir := fspath.Real(p.manifest.Dir) // The bundle's comments name files from here.
	oldest := oldestNode
	var project struct{ Engines struct{ Node string } }
	if data, err := os.ReadFile(filepath.Join(dir, "package.json")); err == nil && json.Unmarshal(data, &project) == nil {
		oldest = atLeast(oldest, project.Engines.Node)
	}
	result := api.Build(api.BuildOptions{
		AbsWorkingDir: dir, EntryPoints: []string{fspath.Join(dir, args[at])}, Outfile: bundleFile,
		Bundle: true, Platform: api.PlatformNode, Format: api.FormatESModule, KeepNames: true, Metafile: true,
		Engines: []api.Engine{{Name: api.EngineNode, Version: oldest}},
		Banner:  map[string]string{"js": banner}, LegalComments: api.LegalCommentsEndOfFile,
	})
	if len(result.Errors) > 0 {
		return errors.New(formatted(result.Errors, api.ErrorMessage))
	}
	if len(result.Warnings) > 0 {
		_, _ = fmt.Fprintln(p.Output, formatted(result.Warnings, api.WarningMessage))
	}
	p.warnOfFilesBeside(ctx, dir, result.Metafile)
	flags := slices.DeleteFunc(slices.Clone(args[:at]), func(flag string) bool { return flag == "--enable-source-maps" })
	s.platform, s.program, s.args = installed.Anywhere, bundleFile, args[at+1:]
	s.interpreter = &installed.Interpreter{Name: installed.Node, Min: oldest, Flags: flags}
	return writeFile(filepath.Join(s.dir, bundleFile), result.OutputFiles[0].Contents)
}

// warnOfFilesBeside names the project's modules that seem to need more than the bundle. Trying the
// package would not show it, if only a call reads the file.
func (p *packer) warnOfFilesBeside(ctx context.Context, dir, metafile string) {
	var bundled struct{ Inputs map[string]struct{} }
	_ = json.Unmarshal([]byte(metafile), &bundled)
	for _, name := range slices.Sorted(maps.Keys(bundled.Inputs)) {
		if slices.Contains(strings.Split(name, "/"), "node_modules") {
			continue
		}
		if text, err := os.ReadFile(filepath.Join(dir, name)); err == nil && looksBeside.Match(text) {
			p.Logger.WarnContext(ctx, "a module looks for files beside itself, and the package is one file; import data, and start a worker from the plugin's own script", "file", name)
		}
	}
}

func formatted(messages []api.Message, kind api.MessageKind) string {
	return strings.TrimSpace(strings.Join(api.FormatMessages(messages, api.FormatMessagesOptions{Kind: kind}), ""))
}

var lowerBound = regexp.MustCompile(`(?:^|>=|\^|~=?|==|\|\|)\s*v?(\d+)(?:\.(\d+))?`)

// atLeast returns oldest, or the lower bound of a project's range of versions if that is higher.
func atLeast(oldest, versions string) string {
	if m := lowerBound.FindStringSubmatch(versions); m != nil {
		if m[2] == "" {
			m[2] = "0"
		}
		if bound := m[1] + "." + m[2]; installed.CompareMinor(bound, oldest) > 0 {
			return bound
		}
	}
	return oldest
}
