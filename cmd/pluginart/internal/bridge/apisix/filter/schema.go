// Package filter is the contract between the APISIX bridge and its plugins.
package filter

import _ "embed" // for Schema

// Schema is the text of apisix.fbs, for new projects.
//
//go:embed apisix.fbs
var Schema []byte
