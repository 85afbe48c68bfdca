package gen

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"github.com/pluginart/pluginart/internal/fspath"
	"github.com/pluginart/pluginart/internal/manifest"
)

// addLinks does what Options.AddRuntime asks for beyond Go, and returns the languages that got a
// runtime. Their projects lie in manifestDir or, if that is empty, around the output.
func (p *Plan) addLinks(contracts []manifest.Contract, rt manifest.Runtime, manifestDir string, opts Options) (linked []*Language, err error) {
	if !opts.AddRuntime {
		return nil, nil
	}
	var lacking []error
	for _, lang := range Languages {
		at := slices.IndexFunc(contracts, func(c manifest.Contract) bool { return *lang.Folder(&c) != "" })
		if lang.addLink == nil || at < 0 {
			continue
		}
		project := projectOf(lang, manifestDir, *lang.Folder(&contracts[at]))
		if project == "" {
			where := map[bool]string{true: "around the output", false: "beside the manifest"}[manifestDir == ""]
			lacking = append(lacking, fmt.Errorf("--add-runtime: there is no %s %s; make one first", strings.Join(lang.projectFiles, " or "), where))
			continue
		}
		next, err := lang.addLink(p, project)
		if err == nil {
			err = p.AddRuntime(lang, project)
		}
		if err != nil {
			return nil, err
		}
		if next != "" {
			_, _ = fmt.Fprintf(opts.Notes, "note: to install the %s runtime, run: %s\n", lang.Name, next)
		}
		linked = append(linked, lang)
	}
	switch {
	case len(linked) > 0 || isSDK(rt) || len(goModulesOf(contracts)) > 0:
		return linked, nil
	case len(lacking) > 0:
		return nil, errors.Join(lacking...)
	}
	return nil, errors.New("--add-runtime: no Go output is in a module; run `go mod init` first")
}

// byHand makes a linkHint of the edit that --add-runtime would make.
func byHand(edit string) string { return edit + " and run this again, or run it with --add-runtime" }

func projectOf(lang *Language, manifestDir, output string) (nearest string) {
	for _, name := range lang.projectFiles {
		if manifestDir != "" && fileExists(filepath.Join(manifestDir, name)) {
			return manifestDir
		}
		if dir, ok := fspath.Upwards(output, name); ok && manifestDir == "" && len(dir) > len(nearest) {
			nearest = dir
		}
	}
	return nearest
}

func fileExists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// editText plans a change to one of the user's files, if it is there and does not yet name the
// runtime's folder. The change sees and writes line feeds, whatever the file's own line endings.
func (p *Plan) editText(path, runtimeDir string, change func(text string) (string, error)) (changed bool, err error) {
	data, err := p.Read(path)
	if errors.Is(err, fs.ErrNotExist) || strings.Contains(strings.ReplaceAll(string(data), `\`, "/"), runtimeDir) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return false, fmt.Errorf("%s is not UTF-8; save it as that", Display(path))
	}
	body, hasMark := bytes.CutPrefix(withLF(data), []byte("\uFEFF"))
	text, err := change(string(body))
	if err != nil {
		return false, fmt.Errorf("%s: %w", Display(path), err)
	} else if text == string(body) {
		return false, nil
	}
	if bytes.Contains(data, []byte("\r\n")) {
		text = strings.ReplaceAll(text, "\n", "\r\n")
	}
	if hasMark {
		text = "\uFEFF" + text
	}
	p.Edit(path, []byte(text))
	return true, nil
}

func withLastNewline(text string) string {
	if text == "" || strings.HasSuffix(text, "\n") {
		return text
	}
	return text + "\n"
}

const pythonPackage = "pluginart-runtime"

// pyproject is what linkPython reads of a pyproject.toml.
type pyproject struct {
	Project *struct{ Dependencies, Dynamic []string }
	Build   struct {
		Backend string `toml:"build-backend"`
	} `toml:"build-system"`
	Tool struct {
		Poetry *struct{ Dependencies map[string]any }
		UV     struct{ Sources map[string]any }
	}
}

func linkPython(p *Plan, project string) (next string, err error) {
	listed, err := p.editText(filepath.Join(project, "requirements.txt"), pythonRuntimeDir, func(text string) (string, error) {
		return withLastNewline(text) + "./" + pythonRuntimeDir + "\n", nil
	})
	if err != nil {
		return "", err
	} else if listed {
		next = "pip install -r requirements.txt"
	}
	_, err = p.editText(filepath.Join(project, "pyproject.toml"), pythonRuntimeDir, func(text string) (string, error) {
		var before pyproject
		if _, err := toml.Decode(text, &before); err != nil {
			return "", err
		}
		standard := before.Project != nil && !slices.Contains(before.Project.Dynamic, "dependencies")
		poetry := before.Tool.Poetry != nil || strings.HasPrefix(before.Build.Backend, "poetry.")
		switch {
		case poetry:
			next = "poetry lock && poetry install"
			// Without a list of its own, [project] leaves the dependencies to poetry's table.
			return addPythonDependency(text, standard && before.Project.Dependencies != nil, "tool.poetry.dependencies", "develop")
		case standard:
			next = "uv sync, or pip install ./" + pythonRuntimeDir
			return addPythonDependency(text, true, "tool.uv.sources", "editable")
		case fileExists(filepath.Join(project, "requirements.txt")):
			return text, nil
		}
		return "", errors.New("it lists no dependencies; add a [project] table, or a requirements.txt")
	})
	return next, err
}

// addPythonDependency says in a tool's table where the runtime lies and, if list is set, adds it to project.dependencies.
func addPythonDependency(text string, list bool, table, inPlace string) (string, error) {
	requirement := pythonPackage + "==" + copyVersion
	source := fmt.Sprintf("%s = { path = %q, %s = true }", pythonPackage, pythonRuntimeDir, inPlace)
	text = withLastNewline(text)
	if list {
		text = addToProjectList(text, requirement)
	}
	if end := headerEnd(text, table); end >= 0 {
		text = text[:end] + source + "\n" + text[end:]
	} else {
		text += "\n[" + table + "]\n" + source + "\n"
	}
	var after pyproject
	_, err := toml.Decode(text, &after)
	sourced := after.Tool.UV.Sources[pythonPackage] != nil || after.Tool.Poetry != nil && after.Tool.Poetry.Dependencies[pythonPackage] != nil
	if err != nil || !sourced || list && !slices.Contains(after.Project.Dependencies, requirement) {
		return "", fmt.Errorf("cannot edit it as it is laid out; add %q to the dependencies, and under [%s] the line: %s", requirement, table, source)
	}
	return text, nil
}

// headerEnd returns where the line after a table's header starts, or -1.
func headerEnd(text, table string) int {
	if at := regexp.MustCompile(`(?m)^[ \t]*\[[ \t]*` + regexp.QuoteMeta(table) + `[ \t]*\].*\n`).FindStringIndex(text); at != nil {
		return at[1]
	}
	return -1
}

// listOrTable finds the start of the dependencies and what follows their bracket, or else the next table.
var listOrTable = regexp.MustCompile(`(?m)^[ \t]*dependencies[ \t]*=[ \t]*\[([ \t]*(?:#.*)?\n|[ \t]*\])?|^\[[\w. "-]+\]`)

func addToProjectList(text, requirement string) string {
	start := headerEnd(text, "project")
	if start < 0 {
		return text
	}
	quoted, rest := `"`+requirement+`"`, text[start:]
	switch at := listOrTable.FindStringSubmatchIndex(rest); {
	case at == nil || rest[at[0]] == '[':
		rest = "dependencies = [" + quoted + "]\n" + rest
	case at[2] < 0:
		rest = rest[:at[1]] + quoted + ", " + rest[at[1]:]
	case rest[at[1]-1] == ']':
		rest = rest[:at[2]] + quoted + rest[at[1]-1:]
	default:
		rest = rest[:at[1]] + "    " + quoted + ",\n" + rest[at[1]:]
	}
	return text[:start] + rest
}

func linkTypeScript(p *Plan, project string) (next string, err error) {
	changed, err := p.editText(filepath.Join(project, "package.json"), typeScriptRuntimeDir, addNodeDependency)
	if changed {
		next = "npm install --save-dev typescript @types/node && npx tsc -b " + typeScriptRuntimeDir
	}
	return next, err
}

// addNodeDependency adds the runtime to the text of a package.json, and moves nothing else.
func addNodeDependency(text string) (string, error) {
	var pkg struct{ Dependencies map[string]string }
	if err := json.Unmarshal([]byte(text), &pkg); err != nil {
		return "", err
	} else if !strings.HasPrefix(strings.TrimSpace(text), "{") {
		return "", errors.New("it is not a JSON object")
	} else if other := pkg.Dependencies["@pluginart/runtime"]; other != "" {
		return "", fmt.Errorf("it has @pluginart/runtime from %q; remove that for a copy", other)
	}
	indent := "  "
	if m := regexp.MustCompile(`\n([ \t]+)"`).FindStringSubmatch(text); m != nil {
		indent = m[1]
	}
	member := "\n" + indent + indent + `"@pluginart/runtime": "file:` + typeScriptRuntimeDir + `"`
	decoder := json.NewDecoder(strings.NewReader(text))
	_, _ = decoder.Token() // The text is a valid object, so neither this nor what follows can fail.
	end, comma := int(decoder.InputOffset()), ""
	for decoder.More() {
		var value json.RawMessage
		key, _ := decoder.Token()
		_ = decoder.Decode(&value)
		end, comma = int(decoder.InputOffset()), ","
		if start := end - len(value); key == "dependencies" && len(pkg.Dependencies) > 0 {
			return text[:start+1] + member + "," + text[start+1:], nil
		} else if key == "dependencies" {
			return text[:start] + "{" + member + "\n" + indent + "}" + text[end:], nil
		}
	}
	return text[:end] + comma + "\n" + indent + `"dependencies": {` + member + "\n" + indent + "}" + text[end:], nil
}
