package hipcheck

import (
	"fmt"
	"regexp"
	"strings"
)

const (
	nameSyntax    = `[A-Za-z0-9][A-Za-z0-9._-]*`
	numberSyntax  = `(?:0|[1-9][0-9]*)`
	versionSyntax = numberSyntax + `\.` + numberSyntax + `\.` + numberSyntax + `(?:-[0-9A-Za-z.-]+)?(?:\+[0-9A-Za-z.-]+)?`
)

var (
	namePattern       = regexp.MustCompile(`^` + nameSyntax + `$`)
	dependencyPattern = regexp.MustCompile(`^(` + nameSyntax + `)/(` + nameSyntax + `)(?:@([\^~]?` + versionSyntax + `)=(.+))?$`)
)

// Dependency is another Hipcheck plugin that the plugin asks.
type Dependency struct {
	Publisher, Name string
	// Version and Manifest, a path or URL, tell hc where to get it. If they are
	// empty, the policy file must list it.
	Version, Manifest string
}

// ParseDependency reads PUBLISHER/NAME or PUBLISHER/NAME@VERSION=MANIFEST.
func ParseDependency(text string) (Dependency, error) {
	parts := dependencyPattern.FindStringSubmatch(text)
	if parts == nil {
		return Dependency{}, fmt.Errorf("%q is neither PUBLISHER/NAME nor PUBLISHER/NAME@VERSION=MANIFEST, as in acme/sniff@0.1.0=dist/sniff/plugin.kdl", text)
	}
	return Dependency{parts[1], parts[2], parts[3], parts[4]}, nil
}

func (d Dependency) id() string { return d.Publisher + "/" + d.Name }

func (d Dependency) isLocal() bool { return !strings.Contains(d.Manifest, "://") }
