package gen

import (
	"bytes"
	"encoding/json"
	"fmt"

	"github.com/pluginart/pluginart/internal/gen/typescript"
	"github.com/pluginart/pluginart/internal/schema"
)

const typeScriptRuntimeDir = "third_party/pluginart-typescript"

// TypeScript is the TypeScript target.
var TypeScript = &Language{
	Name: "typescript",
	Generate: func(s *schema.Schema, out Output) (map[string][]byte, error) {
		return typescript.Generate(s, typescript.Options{Source: out.Source})
	},
	RuntimeDir: typeScriptRuntimeDir,
	Runtime:    typeScriptRuntimeFiles,
	linked:     linkedBy(typeScriptRuntimeDir, "package.json"),
	linkHint: func(string) string {
		return byHand(`add "@pluginart/runtime": "file:` + typeScriptRuntimeDir + `" to the dependencies in package.json`)
	},
	addLink:      linkTypeScript,
	projectFiles: []string{"package.json"},
}

// typeScriptRuntimeFiles returns the runtime as a package that a project links
// to and compiles. It leaves out the scripts, which need this repository's tools.
func typeScriptRuntimeFiles() (map[string][]byte, error) {
	files, err := embeddedPackage("runtime/typescript")
	if err != nil {
		return nil, err
	}
	var pkg map[string]json.RawMessage
	if err := json.Unmarshal(files["package.json"], &pkg); err != nil {
		return nil, fmt.Errorf("read the runtime's package.json: %w", err)
	}
	delete(pkg, "scripts")
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err = encoder.Encode(pkg)
	files["package.json"] = text.Bytes()
	return files, err
}
