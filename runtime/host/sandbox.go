package host

import (
	"errors"
	"slices"

	"github.com/pluginart/pluginart/internal/sandbox"
)

// Sandbox is what a program is granted beyond what it needs to run, which is all that the
// zero value grants. docs/security.md says what that stops, and on which systems. Where it
// cannot be enforced, the plugin does not start.
type Sandbox struct {
	// Read and Write are files and folders. A relative path starts from Spec.Dir.
	Read, Write  []string
	Network      bool
	Subprocesses bool
}

// resolveLimits checks them, and gives the spec its own copy with absolute paths.
func (s *Spec) resolveLimits() error {
	switch {
	case s.Memory < 0:
		return errors.New("Spec.Memory may not be negative")
	case s.Path == "" && (s.Sandbox != nil || s.Memory > 0):
		return errors.New("Spec.Sandbox and Spec.Memory limit a program, so they need Spec.Path")
	case s.Sandbox == nil:
		return nil
	case slices.Contains(s.Sandbox.Read, "") || slices.Contains(s.Sandbox.Write, ""):
		return errors.New("Spec.Sandbox has an empty path")
	}
	absolute := func(paths []string) (out []string) {
		for _, path := range paths {
			out = append(out, within(s.Dir, path))
		}
		return out
	}
	rights := *s.Sandbox
	rights.Read, rights.Write = absolute(rights.Read), absolute(rights.Write)
	s.Sandbox = &rights
	return nil
}

func (s *Spec) limits() sandbox.Limits {
	return sandbox.Limits{Rights: (*sandbox.Rights)(s.Sandbox), Memory: s.Memory}
}
