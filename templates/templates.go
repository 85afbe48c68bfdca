// Package templates holds the text that the pluginart command renders. It is
// public only because embedded files must lie beside their package, and is not
// covered by the compatibility promise.
package templates

import "embed"

// FS holds one folder for each generator and one for new projects.
//
//go:embed all:*
var FS embed.FS
