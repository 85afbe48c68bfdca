// Package conformance publishes the schema that `pluginart conform` tests
// plugins through. The folders below it implement that schema in each language.
package conformance

import _ "embed"

// Schema is the text of conformance.fbs.
//
//go:embed conformance.fbs
var Schema string
