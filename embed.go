// Package pluginart carries the runtimes that the pluginart command copies into
// projects. It is public only because embedded files must lie below their
// package, and is not covered by the compatibility promise. Programs import the
// packages under runtime.
package pluginart

import "embed"

// Runtimes holds the source of each language's runtime. It includes the Go
// tests, which whoever copies it leaves out, and the manifest's JSON Schema.
//
//go:embed go.mod go.sum LICENSE docs/pluginart.schema.json
//go:embed internal/*/*.go runtime/*/*.go runtime/internal/*/*.go runtime/*/internal/*/*.go
//go:embed runtime/python/pyproject.toml runtime/python/build_plugin.py runtime/python/README.md runtime/python/src/pluginart/py.typed
//go:embed runtime/python/src/pluginart/*.py runtime/python/src/pluginart/*/*.py
//go:embed runtime/typescript/package.json runtime/typescript/tsconfig*.json runtime/typescript/README.md runtime/typescript/src
//go:embed runtime/typescript/commonjs/*.json
var Runtimes embed.FS
