package gen

import (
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
	RuntimeDir: pythonRuntimeDir,
	Runtime:    func() (map[string][]byte, error) { return embeddedPackage("runtime/python") },
	linked:     linkedBy(pythonRuntimeDir, "pyproject.toml", "requirements.txt"),
	linkHint:   "add ./" + pythonRuntimeDir + " to requirements.txt",
}
