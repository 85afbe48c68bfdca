// Package pluginart carries the runtimes that the pluginart command copies into
// projects. It is public only because embedded files must lie below their
// package, and is not covered by the compatibility promise. Programs import the
// packages under runtime.
package pluginart

import "embed"

// Runtimes holds the source of each language's runtime, without tests.
//
// A pattern cannot say "but not _test.go", so these spell out the other endings.
// TestTheGoRuntimeIsEmbeddedWhole names any file that they miss.
//
//go:embed go.mod go.sum LICENSE
//go:embed runtime/*/*[^t].go runtime/*/*[^s]t.go runtime/*/*[^e]st.go runtime/*/*[^_]test.go
//go:embed runtime/host/internal/*/*[^t].go runtime/host/internal/*/*[^s]t.go
//go:embed runtime/internal/[^t]*/*[^t].go runtime/internal/tenant/tenant.go
//go:embed runtime/internal/transport/*[^t].go runtime/internal/transport/*[^s]t.go
//go:embed internal/compat/*[^t].go internal/dynamic/*[^t].go internal/dynamic/*[^s]t.go internal/hash/*[^t].go internal/schema/*[^t].go
//go:embed internal/manifest/*[^t].go internal/manifest/*[^s]t.go internal/manifest/manifest.go
//go:embed internal/suggest/suggest.go internal/textfile/*[^t].go internal/wire/*[^t].go
//go:embed runtime/python/pyproject.toml runtime/python/README.md runtime/python/src/pluginart/*.py runtime/python/src/pluginart/py.typed
//go:embed runtime/typescript/package.json runtime/typescript/tsconfig.json runtime/typescript/README.md runtime/typescript/src
var Runtimes embed.FS
