// Package shell is the host service that the Nushell bridge offers.
package shell

import _ "embed" // for Schema

// Schema is the text of nushell.fbs, for plugins to include.
//
//go:embed nushell.fbs
var Schema []byte
