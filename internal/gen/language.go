// Package gen turns contracts into files. It renders everything into a [Plan],
// which can then be compared with the disk or written to it.
package gen

import (
	"github.com/pluginart/pluginart/internal/manifest"
	"github.com/pluginart/pluginart/internal/schema"
)

// Language is a target of the generator.
type Language struct {
	// Name is the key in a manifest's contract, and the flag of generate.
	Name string
	// Generate returns files by their slash-separated path in the output folder.
	Generate func(s *schema.Schema, out Output) (map[string][]byte, error)
	// RuntimeDir is where a project keeps its copy of the runtime, from the
	// manifest's folder.
	RuntimeDir string
	// Runtime returns that copy's files by their path in RuntimeDir.
	Runtime func() (map[string][]byte, error)
	// link, if set, makes the project's own files agree with the runtime.
	link func(p *Plan, project string) error
	// linked, if set, reports whether those files point at the copy.
	linked func(project string) bool
	// linkHint, if set, tells the user how to make them point at it.
	linkHint func(project string) string
	// addLink, if set, makes them point at it, and returns the command that then installs it.
	// One of projectFiles marks the folder of such a project.
	addLink      func(p *Plan, project string) (next string, err error)
	projectFiles []string
}

// Folder points at the contract's output folder for the language.
func (l *Language) Folder(c *manifest.Contract) *string {
	return map[string]*string{"go": &c.Go, "python": &c.Python, "typescript": &c.TypeScript}[l.Name]
}

// Output says where generated code goes.
type Output struct {
	Dir    string // absolute path of the output folder, which may not exist
	Source string // base name of the schema file
}

// Languages lists the targets.
var Languages = []*Language{Go, Python, TypeScript}
