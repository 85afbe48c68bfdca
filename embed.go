// Package pluginart carries the runtimes that the pluginart command copies into
// projects. It is public only because embedded files must lie below their
// package, and is not covered by the compatibility promise. Programs import the
// packages under runtime.
package pluginart

import "embed"

// Runtimes holds the source of each language's runtime, without tests.
//
//go:embed go.mod go.sum
var Runtimes embed.FS
