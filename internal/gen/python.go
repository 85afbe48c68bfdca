package gen

import (
	"path/filepath"
	"regexp"

	"github.com/pluginart/pluginart/internal/gen/python"
	"github.com/pluginart/pluginart/internal/schema"
)

const pythonRuntimeDir = "third_party/pluginart-python"

// Python is the Python target.
var Python = &Language{
	Name: "python",
	Generate: func(s *schema.Schema, out Output) (map[string][]byte, error) {
		return python.Generate(s, python.Options{Source: out.Source})
	},
	RuntimeDir:   pythonRuntimeDir,
	Runtime:      pythonRuntimeFiles,
	linked:       linkedBy(pythonRuntimeDir, "pyproject.toml", "requirements.txt"),
	linkHint:     pythonLinkHint,
	addLink:      linkPython,
	projectFiles: []string{"pyproject.toml", "requirements.txt"},
}

func pythonLinkHint(project string) string {
	if fileExists(filepath.Join(project, "pyproject.toml")) && !fileExists(filepath.Join(project, "requirements.txt")) {
		return "run this again with --add-runtime, which adds it to pyproject.toml"
	}
	return byHand("add ./" + pythonRuntimeDir + " to requirements.txt")
}

// copyVersion is the version of every copy of the runtime. The public index takes no version
// with a plus sign, so a requirement of this one is never met by a stranger's package.
const copyVersion = "0+copy"

func pythonRuntimeFiles() (map[string][]byte, error) {
	files, err := embeddedPackage("runtime/python")
	if err == nil {
		version := regexp.MustCompile(`(?m)^version = ".*"`)
		files["pyproject.toml"] = version.ReplaceAll(files["pyproject.toml"], []byte(`version = "`+copyVersion+`"`))
	}
	return files, err
}
