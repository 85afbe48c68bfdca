package gen

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/pluginart/pluginart"
	"github.com/pluginart/pluginart/internal/gen/python"
	"github.com/pluginart/pluginart/internal/schema"
	"github.com/pluginart/pluginart/internal/textfile"
)

const (
	pythonRuntimeDir     = "third_party/pluginart-python"
	maxPythonConfigBytes = 1 << 20
)

// Python is the Python target.
var Python = &Language{
	Name: "python",
	Generate: func(s *schema.Schema, out Output) (map[string][]byte, error) {
		return python.Generate(s, python.Options{Source: out.Source})
	},
	RuntimeDir: pythonRuntimeDir,
	Runtime:    pythonRuntimeFiles,
	linked:     pythonLinked,
}

// pythonRuntimeFiles returns the runtime as a package that pip can install.
func pythonRuntimeFiles() (map[string][]byte, error) {
	files, err := embedded("runtime/python")
	if err != nil {
		return nil, err
	}
	files["LICENSE"], err = pluginart.Runtimes.ReadFile("LICENSE")
	return files, err
}

// pythonLinked reports whether the project has the runtime's folder, or asks for it.
func pythonLinked(project string) bool {
	for _, name := range []string{"pyproject.toml", "requirements.txt"} {
		text, err := textfile.Read(filepath.Join(project, name), maxPythonConfigBytes)
		if err == nil && strings.Contains(strings.ReplaceAll(text, `\`, "/"), pythonRuntimeDir) {
			return true
		}
	}
	_, err := os.Stat(filepath.Join(project, pythonRuntimeDir))
	return err == nil
}
