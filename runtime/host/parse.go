package host

import "github.com/pluginart/pluginart/internal/manifest"

// ParseManifest is [ReadManifest] for text that is at hand, such as an embedded file's.
// Path names it in errors, and relative paths start from its folder.
func ParseManifest(path, text string) ([]Spec, error) {
	m, err := manifest.Parse(path, text)
	if err != nil {
		return nil, err
	}
	return specsOf(m)
}
